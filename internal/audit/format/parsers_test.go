package format_test

import (
	"encoding/json"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"
)

// These readers share no code with the writers.

var (
	lineBreaker  = regexp.MustCompile(`[\p{Cc}\x{2028}\x{2029}]`)
	cefHeader    = regexp.MustCompile(`^CEF:0\|((?:(?:[^\\|]|\\[\\|])+\|){5})(\d)\|`)
	cefKey       = regexp.MustCompile(`(?:^| )([A-Za-z0-9]+)=`)
	cefValue     = regexp.MustCompile(`^(?:[^\\=]|\\[\\=nr])*$`)
	cefUnescaper = strings.NewReplacer(`\\`, `\`, `\=`, "=", `\n`, "\n", `\r`, "\r")
	leefCode     = regexp.MustCompile(`\\u[0-9a-fA-F]{4}`)
)

func parseCEF(t testing.TB, line string) map[string]string {
	require.NotRegexp(t, lineBreaker, line)
	header := cefHeader.FindString(line)
	require.NotEmpty(t, header, line)
	extension, fields := line[len(header):], map[string]string{}
	keys := cefKey.FindAllStringSubmatchIndex(extension, -1)
	require.Zero(t, keys[0][0], "text before the first key: %s", line)
	for i, at := range keys {
		end := len(extension)
		if i+1 < len(keys) {
			end = keys[i+1][0]
		}
		key, value := extension[at[2]:at[3]], extension[at[1]:end]
		require.Regexp(t, cefValue, value)
		require.NotContains(t, fields, key)
		fields[key] = cefUnescaper.Replace(value)
	}
	return fields
}

func parseLEEF(t testing.TB, line string) map[string]string {
	require.NotRegexp(t, lineBreaker, line)
	header := strings.Split(line, "|")
	require.Len(t, header, 7, line)
	require.Equal(t, "LEEF:2.0", header[0])
	require.False(t, strings.HasSuffix(header[4], `\`), line)
	fields := map[string]string{}
	for pair := range strings.SplitSeq(header[6], header[5]) {
		sides := strings.Split(pair, "=")
		require.Len(t, sides, 2, line)
		require.False(t, strings.HasSuffix(pair, `\`), line)
		require.NotContains(t, fields, sides[0])
		fields[sides[0]] = leefCode.ReplaceAllStringFunc(sides[1], func(code string) string {
			text, err := strconv.Unquote(`"` + code + `"`)
			require.NoError(t, err)
			return text
		})
	}
	return fields
}

// parseJSON returns the leaves by dotted path, a list's joined by commas. Unlike
// json.Unmarshal it refuses a repeated member, as Elasticsearch does.
func parseJSON(t testing.TB, line string) map[string]string {
	require.True(t, json.Valid([]byte(line)), line)
	decoder, fields := json.NewDecoder(strings.NewReader(line)), map[string]string{}
	decoder.UseNumber()
	next := func() json.Token {
		token, err := decoder.Token()
		require.NoError(t, err)
		return token
	}
	var walk func(path string)
	walk = func(path string) {
		switch token := next().(type) {
		case json.Delim:
			for seen := map[string]bool{}; decoder.More(); {
				if token == '[' {
					walk(path)
					continue
				}
				name := next().(string)
				require.False(t, seen[name] || strings.Contains(name, "."), "%s in %s", name, line)
				seen[name] = true
				walk(strings.TrimPrefix(path+"."+name, "."))
			}
			next()
		case string:
			if earlier, listed := fields[path]; listed {
				token = earlier + "," + token
			}
			fields[path] = token
		case json.Number:
			fields[path] = "#" + token.String()
		case bool:
			fields[path] = "#" + strconv.FormatBool(token)
		default:
			require.Fail(t, "a null", line)
		}
	}
	walk("")
	return fields
}

// readers knows, for each format that maps a record, where the id and members are.
var readers = map[string]struct {
	parse      func(testing.TB, string) map[string]string
	id, prefix string
}{
	"cef":  {parseCEF, "externalId", "aos"},
	"leef": {parseLEEF, "externalId", "aos"},
	"ecs":  {parseJSON, "event.id", "avepoint.audit."},
	"ocsf": {parseJSON, "metadata.uid", "unmapped."},
}

func memberKey(format, member string) string {
	if readers[format].prefix == "aos" {
		member = strings.ToUpper(member[:1]) + member[1:]
	}
	return readers[format].prefix + member
}

// requireValid checks a line of any format, and returns the fields of a mapped one.
func requireValid(t testing.TB, format string, line []byte, id string) map[string]string {
	require.NotContains(t, string(line), "\n")
	require.NotContains(t, string(line), "\r")
	if format != "raw" {
		require.Contains(t, string(line[:min(len(line), 480)]), id)
	}
	reader, mapped := readers[format]
	if !mapped {
		require.True(t, json.Valid(line), string(line))
		return nil
	}
	require.True(t, utf8.Valid(line), string(line))
	fields := reader.parse(t, string(line))
	require.Equal(t, id, fields[reader.id])
	return fields
}
