package setting

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"sort"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"
)

func decodeAll(text string) (documents []*yaml.Node, err error) {
	decoder := yaml.NewDecoder(strings.NewReader(text))
	for {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return documents, nil
		} else if err != nil {
			return nil, err
		}
		documents = append(documents, document.Content[0])
	}
}

var (
	// Text from a web page or a word processor has these where YAML wants spaces.
	oddSpace  = regexp.MustCompile(`[\p{Zs}\x{200b}\x{feff}]`)
	structure = regexp.MustCompile(`(^|[-:,{\[ ])[\p{Zs}\x{200b}\x{feff}]+|\p{Zs}+($|[#}\]])`)
)

// withPlainSpaces replaces unusual spaces where they give a line its structure, up to its first quote.
func withPlainSpaces(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		if !strings.ContainsFunc(line, func(r rune) bool { return r > unicode.MaxASCII }) {
			continue
		}
		end := strings.IndexAny(line+`"`, `"'`)
		lines[i] = structure.ReplaceAllStringFunc(line[:end], func(spaces string) string {
			return oddSpace.ReplaceAllString(strings.NewReplacer("\u200b", "", "\ufeff", "").Replace(spaces), " ")
		}) + line[end:]
	}
	return strings.Join(lines, "\n")
}

// The library's line is where the enclosing block began. A secret that begins
// with * would be quoted back as an anchor's name.
var libraryNoise = regexp.MustCompile(`^yaml: (line \d+: )?| '.*' referenced`)

const insideQuotes = "found unexpected end of stream"

// parseError is what the library says of the lines, or "". Its place tells two alike apart.
func parseError(lines []string) string {
	_, err := decodeAll(strings.Join(lines, "\n") + "\n")
	switch {
	case err == nil:
		return ""
	case strings.HasSuffix(err.Error(), insideQuotes):
		return insideQuotes
	}
	return err.Error()
}

var (
	keyAndValue  = regexp.MustCompile(`^[ -]*([\w-]+): +(.*?)( +#.*)?\s*$`)
	keyInBraces  = regexp.MustCompile(`[{,] *([\w-]+): +((?:\{[^{},]*\}|[^{},])*)`)
	keyRunOn     = regexp.MustCompile(`^[ -]*[\w-]+( *=|:\S|：| +[^: ][^:]*$|$)`)
	harmlessKey  = regexp.MustCompile(`(^|_)(schedule|path|file|dir|index|topic|name|listen)$`)
	loneVariable = regexp.MustCompile(`^\$\{(\w+)\}$`)
)

// explainSyntax finds the line with which the text begins to fail, and why.
func explainSyntax(text string) problem {
	lines := strings.Split(text, "\n")
	whole := parseError(lines)
	at := sort.Search(len(lines)-1, func(i int) bool { return parseError(lines[:i+1]) == whole })
	// An open quote runs on to the next one, and what follows that fails within a line.
	for end := at + 1; end >= max(at-1, 1); end-- {
		if parseError(lines[:end]) == insideQuotes {
			for end > 1 && parseError(lines[:end-1]) == insideQuotes {
				end--
			}
			return problem{end, "a quote opens here and is not closed on this line; end the value with the same quote"}
		}
	}
	line := lines[at]
	indent := line[:len(line)-len(strings.TrimLeft(line, " \t-"))]
	if strings.Contains(indent, "\t") {
		return problem{at + 1, "it is indented with a tab, which YAML forbids; use spaces"}
	}
	if strings.HasPrefix(strings.TrimSpace(line), "```") {
		return problem{at + 1, "this is a Markdown fence, copied with the text; remove both the opening and the closing one"}
	}
	if strings.Contains(line, `\`) && (strings.Contains(whole, "escape") || strings.Contains(whole, "hexdecimal")) {
		return problem{at + 1, `a \ within double quotes begins an escape; use single quotes`}
	}
	if advice := adviseQuotes(line); advice != "" {
		return problem{at + 1, advice}
	}
	// YAML takes such a line for the start of a long value, and stumbles only after it.
	for i := max(at-1, 0); i <= at; i++ {
		if keyRunOn.MatchString(lines[i]) && strings.Trim(lines[i], " -") != "" && (i == at || parseError(append(lines[:i:i], lines[at])) != whole) {
			return problem{i + 1, "put a colon and a space between the key and its value"}
		}
	}
	if advice := adviseIndent(lines[:at], line); advice != "" {
		return problem{at + 1, advice}
	}
	return problem{at + 1, libraryNoise.ReplaceAllString(whole, "") +
		"; close each { and [, put commas between their entries, and put quotes around ${NAME} inside them"}
}

// adviseQuotes finds a value that YAML cannot read without quotes. It shows none that may be a secret.
func adviseQuotes(line string) string {
	pairs, form := [][]string{keyAndValue.FindStringSubmatch(line)}, "key: %s"
	if inBraces := keyInBraces.FindAllStringSubmatch(line, -1); inBraces != nil && (pairs[0] == nil || strings.ContainsAny(pairs[0][2][:1], "{[")) {
		pairs, form = inBraces, "{key: %s}"
	}
	for _, pair := range pairs {
		if pair == nil {
			continue
		}
		key, value := pair[1], strings.TrimSpace(pair[2])
		if value == "" || strings.ContainsAny(value[:1], `"'[`) || parseError([]string{fmt.Sprintf(form, value)}) == "" {
			continue
		}
		if variable := loneVariable.FindStringSubmatch(value); !harmlessKey.MatchString(key) && (variable == nil || !looksLikeAName(variable[1])) {
			value = "…"
		}
		quoted := `"` + value + `"`
		if value == "…" || strings.ContainsAny(value, `"\`) {
			quoted = "'" + strings.ReplaceAll(value, "'", "''") + "'"
		}
		return fmt.Sprintf("YAML cannot read this value as it is; put quotes around it: %s: %s", key, quoted)
	}
	return ""
}

// adviseIndent looks for an earlier line with which this one would have to line up.
func adviseIndent(before []string, line string) string {
	rest := strings.TrimLeft(line, " ")
	isEntry := strings.HasPrefix(rest, "- ")
	tried := []int{len(line) - len(rest)}
	for i, other := range slices.Backward(before) {
		start := strings.TrimLeft(other, " ")
		if start == "" || start[0] == '#' || isEntry && !strings.HasPrefix(start, "- ") {
			continue
		}
		if !isEntry {
			start = strings.TrimLeft(start, "- ")
		}
		column := len(other) - len(start)
		if slices.Contains(tried, column) {
			continue
		}
		tried = append(tried, column)
		if parseError(append(slices.Clip(before), strings.Repeat(" ", column)+rest)) == "" {
			return fmt.Sprintf("its indentation is wrong: it begins with %d spaces, and needs %d to line up with line %d", tried[0], column, i+1)
		}
	}
	return ""
}
