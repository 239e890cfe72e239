"""One module for each kind of file. `registry` lists them, and says what each must define."""
