from meshplan.cli.main import main

main()
