from cvcrc_cli.interface.commands.app import main

if __name__ == "__main__":
    main()
