package store

// giveToFolderOwner has nothing to do, since a file inherits its folder's rights.
func giveToFolderOwner(string) error { return nil }
