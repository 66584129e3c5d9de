package config

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"auditshipper/internal/config/setting"
)

const maxNameLength = 100

var (
	notInNames = regexp.MustCompile(`[^A-Za-z0-9_-]+`)
	domainEnd  = regexp.MustCompile(`(?i)(\.onmicrosoft|\.sharepoint|\.com?)?\.[a-z]{2,}$`)
)

// CheckName refuses what cannot name a tenant or a sink, and offers a name that can.
func CheckName(name string) error {
	if name != "" && len(name) <= maxNameLength && !notInNames.MatchString(name) {
		return nil
	}
	unaccented := strings.Join(strings.FieldsFunc(norm.NFD.String(domainEnd.ReplaceAllString(name, "")), unicode.IsMark), "")
	usable := strings.Trim(notInNames.ReplaceAllString(unaccented, "-"), "-")
	return fmt.Errorf("%q is not a valid name; write %q, or any label of at most %d of the letters A to Z, digits, _ and -",
		name, cmp.Or(usable[:min(len(usable), maxNameLength)], "main"), maxNameLength)
}

// names holds the line of each name so far, by its lower case.
type names map[string]int

func (taken names) read(block *setting.Block) string {
	name := block.Required("name", "a name of letters, digits, _ and -")
	if line, repeated := taken[strings.ToLower(name)]; repeated {
		block.Fail("name", "%q is taken on line %d; choose a name that differs by more than letter case", name, line)
	} else if err := CheckName(name); err != nil {
		block.Fail("name", "%v", err)
	}
	taken[strings.ToLower(name)] = block.Line("name")
	return name
}
