from fanet_hil.cli.main import main

main()
