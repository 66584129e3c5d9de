package setting

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// Dir returns the absolute folder at which relative paths start.
func (b *Block) Dir() string { return b.file.dir }

// Path returns the key's path made absolute, or "" where it and the fallback are empty.
func (b *Block) Path(key, fallback string) string {
	path := b.String(key, fallback)
	if path == "" {
		return ""
	}
	return filepath.Join(b.Locate(key, path))
}

var (
	// Within double quotes, YAML has made control characters of the \L and \a in C:\Logs\audit.
	windowsPath = regexp.MustCompile(`^[A-Za-z]:/|[\\\p{Cc}\p{Zl}\p{Zp}]`)
	homePath    = regexp.MustCompile(`^~([a-z_][\w-]*/|/|$)`)
)

// Locate splits the key's path into the folder at which it starts, which is empty
// for an absolute one, and the rest. What exists as written stays in use.
func (b *Block) Locate(key, path string) (dir, rest string) {
	isForeign := filepath.Separator == '/' && windowsPath.MatchString(path)
	first, rest, _ := strings.Cut(path, "/")
	switch {
	case filepath.IsAbs(path):
		return "", path
	case first == "." || !isForeign && !homePath.MatchString(path):
	case beginsAsWritten(b.Dir(), path):
		b.Warn(key, "%#q is taken as written, in %s, where it exists under that very name; write ./ before it if that is meant", path, b.Dir())
	case isForeign:
		b.Fail(key, "%#q is a Windows path; write one of this machine, with / between its folders", path)
	case first == "~":
		home, err := os.UserHomeDir()
		if err == nil {
			return home, strings.TrimLeft(rest, "/")
		}
		b.Fail(key, "~ stands for the home folder, but %v; write the whole path", err)
	default:
		b.Fail(key, "%s is not looked up; write the whole path of that home folder", first)
	}
	return b.Dir(), path
}

var placeholder = regexp.MustCompile(`%.|\\\{\w+\\\}`)

// beginsAsWritten reports whether the path exists up to its first odd name, in which
// a file sink's fields may stand.
func beginsAsWritten(dir, path string) bool {
	for name := range strings.SplitSeq(path, "/") {
		if strings.ContainsAny(name, "~:") || windowsPath.MatchString(name) {
			pattern, err := regexp.Compile("^" + placeholder.ReplaceAllString(regexp.QuoteMeta(name), ".+") + "$")
			entries, _ := os.ReadDir(dir)
			return err == nil && slices.ContainsFunc(entries, func(entry os.DirEntry) bool { return pattern.MatchString(entry.Name()) })
		}
		dir = filepath.Join(dir, name)
	}
	return false
}
