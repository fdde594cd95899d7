from dinoed.cli import main

main()
