package realserver

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
)

var javaVersion = regexp.MustCompile(`(?m)^JAVA_VERSION="(\d+)`)

// findJava returns the home of a Java runtime of at least that version.
func findJava(least int) (string, error) {
	installed, _ := filepath.Glob("/usr/lib/jvm/*") // The pattern is well formed.
	for _, home := range append([]string{os.Getenv("JAVA_HOME")}, installed...) {
		release, _ := os.ReadFile(filepath.Join(home, "release")) // Without it, this is no runtime.
		if match := javaVersion.FindSubmatch(release); match != nil {
			if version, _ := strconv.Atoi(string(match[1])); version >= least {
				return home, nil
			}
		}
	}
	return "", fmt.Errorf("no Java %d or later is in /usr/lib/jvm; install one, or set JAVA_HOME", least)
}
