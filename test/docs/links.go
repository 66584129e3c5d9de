// Package docs checks the manual's links, in a checkout or in an installed package.
package docs

import (
	"fmt"
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strings"
)

var (
	fenced   = regexp.MustCompile("(?ms)^ *```.*?^ *```$")
	codeSpan = regexp.MustCompile("`[^`\n]*`")
	link     = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading  = regexp.MustCompile(`(?m)^#+ +(.+)$`)
	unspoken = regexp.MustCompile(`[^\pL\pN _-]`)
)

// Faults follows the links from README.md. It names each one that leads
// nowhere, and each page under docs/ to which none leads.
func Faults(root fs.FS) ([]string, error) {
	var faults []string
	reached := []string{"README.md"}
	for i := 0; i < len(reached); i++ {
		page := reached[i]
		text, err := prose(root, page)
		if err != nil {
			return nil, err
		}
		for _, match := range link.FindAllStringSubmatch(codeSpan.ReplaceAllString(text, ""), -1) {
			if strings.Contains(match[1], "://") {
				continue
			}
			name, anchor, _ := strings.Cut(match[1], "#")
			target := page
			if name != "" {
				target = path.Join(path.Dir(page), name)
			}
			if !Exists(root, target, anchor) {
				faults = append(faults, fmt.Sprintf("%s: %s leads nowhere", page, match[1]))
			} else if path.Ext(target) == ".md" && !slices.Contains(reached, target) {
				reached = append(reached, target)
			}
		}
	}
	err := fs.WalkDir(root, "docs", func(name string, _ fs.DirEntry, err error) error {
		if path.Ext(name) == ".md" && !slices.Contains(reached, name) {
			faults = append(faults, name+": no link leads here from README.md")
		}
		return err
	})
	return faults, err
}

// Exists reports whether there is such a file, with a heading for the anchor
// unless that is empty.
func Exists(root fs.FS, name, anchor string) bool {
	if anchor == "" {
		_, err := fs.Stat(root, name)
		return err == nil
	}
	text, _ := prose(root, name) // A page that is missing has no heading.
	return slices.ContainsFunc(heading.FindAllStringSubmatch(text, -1), func(match []string) bool {
		return strings.ReplaceAll(unspoken.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-") == anchor
	})
}

func prose(root fs.FS, page string) (string, error) {
	content, err := fs.ReadFile(root, page)
	return fenced.ReplaceAllString(string(content), ""), err
}
