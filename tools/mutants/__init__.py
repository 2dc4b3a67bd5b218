"""How many of the small changes to the statistics that alter a result do the tests catch?"""
