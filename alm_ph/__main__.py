from alm_ph.cli import main

main()
