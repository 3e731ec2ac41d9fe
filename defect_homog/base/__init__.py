"""What every other package uses: array types, errors, validation of input, files, and facts about the machine."""
