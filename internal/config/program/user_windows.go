package program

// User is always the user of this process, since Windows has no root to give up.
type User struct{}

// UserFor returns the user of this process.
func UserFor(string, string) (User, error) { return User{}, nil }
