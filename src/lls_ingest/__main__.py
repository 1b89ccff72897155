from lls_ingest.cli import main

main()
