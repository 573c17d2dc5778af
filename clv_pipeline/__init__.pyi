from .component import ClvComponent as ClvComponent
from .definitions import build_definitions as build_definitions
