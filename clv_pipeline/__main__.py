from clv_pipeline.cli import main

main()
