from gfetlab.cli.main import main

main()
