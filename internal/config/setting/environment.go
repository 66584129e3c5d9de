package setting

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"auditshipper/internal/config/secret"
)

var (
	variableName   = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*$`)
	errBadVariable = errors.New("${ must be followed by a variable's name and }; write $${ for a literal ${")
)

// unsetError is the name of a variable that has no value.
type unsetError string

func (name unsetError) Error() string {
	if !looksLikeAName(string(name)) {
		return "the environment variable is not set, and its name is not shown since it looks like a secret; put a variable's name between ${ and }, or write the secret without them"
	}
	return fmt.Sprintf("the environment variable %s is not set; set it, or write $${ for a literal ${", string(name))
}

var nameWord = regexp.MustCompile(`^([A-Z]{0,16}\d{0,4}|[A-Z]\d[A-Z])$`)

// looksLikeAName is true of words in one case, which no generated secret is.
func looksLikeAName(name string) bool {
	if name == strings.ToLower(name) && strings.Contains(name, "_") {
		name = strings.ToUpper(name)
	}
	return !slices.ContainsFunc(strings.Split(name, "_"), func(word string) bool { return !nameWord.MatchString(word) })
}

var bareVariable = regexp.MustCompile(`(?:^|[^$])\$([A-Z_][A-Z0-9_]+)`)

// warningAbout says what is odd about a value as it was typed, or is "". It quotes none of it.
func warningAbout(typed string, fallbacks map[string]string) string {
	for _, found := range bareVariable.FindAllStringSubmatch(typed, -1) {
		if _, set := os.LookupEnv(found[1]); set || fallbacks[found[1]] != "" {
			return "has a variable without braces, which is taken as it stands; write ${NAME} to read the environment"
		}
	}
	// Straight quotes and spaces get past YAML only on purpose.
	return secret.Text(strings.Trim(typed, " \t\n\"'")).Warning()
}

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
			return "", unsetError(name)
		}
		out.WriteString(value)
		text = after
	}
}

// DefaultVariable gives ${name} a value, in the whole file, where the
// environment has none.
func (b *Block) DefaultVariable(name, value string) { b.file.variables[name] = value }
