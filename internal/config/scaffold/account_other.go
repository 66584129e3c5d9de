//go:build !unix

package scaffold

// accountOf finds nobody else where there is no root.
func accountOf(string) account { return account{} }
