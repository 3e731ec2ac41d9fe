from defect_homog.cli import main

main()
