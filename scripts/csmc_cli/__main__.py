from csmc_cli.app import main

main()
