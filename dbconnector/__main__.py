from dbconnector.cli import main

main()
