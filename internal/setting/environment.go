package setting

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
)

var (
	variableName   = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*$`)
	errBadVariable = errors.New("${ must be followed by a variable's name and }; write $${ for a literal ${")
)

// expand replaces ${NAME} by the variable and $${ by ${.
func expand(text string, fallbacks map[string]string) (string, error) {
	var out strings.Builder
	for {
		before, rest, found := strings.Cut(text, "${")
		out.WriteString(before)
		if !found {
			return out.String(), nil
		}
		if strings.HasSuffix(before, "$") {
			out.WriteString("{")
			text = rest
			continue
		}
		name, after, closed := strings.Cut(rest, "}")
		if !closed || !variableName.MatchString(name) {
			return "", errBadVariable
		}
		value, set := os.LookupEnv(name)
		if !set {
			value, set = fallbacks[name]
		}
		if !set {
			return "", fmt.Errorf("the environment variable %s is not set; set it, or write $${ for a literal ${", name)
		}
		out.WriteString(value)
		text = after
	}
}

// DefaultVariable gives ${name} a value, in the whole file, where the
// environment has none.
func (b *Block) DefaultVariable(name, value string) { b.file.variables[name] = value }
