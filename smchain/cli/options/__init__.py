"""Groups of flags, each beside the code that turns them into arguments. Heavy imports wait until they are used."""
