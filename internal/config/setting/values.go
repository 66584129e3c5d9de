package setting

import (
	"errors"
	"fmt"
	"math"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
	"go.yaml.in/yaml/v3"

	"auditshipper/internal/platform/spelling"
)

// String returns the key's text as typed, with ${NAME} expanded.
func (b *Block) String(key, fallback string) string {
	node := b.value(key)
	if node == nil {
		return fallback
	}
	if text, ok := b.text(key, node); ok {
		return text
	}
	return fallback
}

// Required is String for a key that must be set. The hint says what it holds.
func (b *Block) Required(key, hint string) string {
	text := strings.TrimSpace(b.String(key, ""))
	if text == "" {
		b.Fail(key, "missing; set it to %s", hint)
	}
	return text
}

// Strings returns the list under the key. A lone value is a list of one.
func (b *Block) Strings(key string) []string {
	node := b.value(key)
	if node == nil {
		return nil
	}
	var list []string
	for _, item := range items(node) {
		if text, ok := b.text(key, item); ok {
			list = append(list, strings.TrimSpace(text))
		}
	}
	return list
}

func (b *Block) text(key string, node *yaml.Node) (string, bool) {
	if node.Kind != yaml.ScalarNode {
		b.Fail(key, "must be a single value; put quotes around one that begins with { or [")
		return "", false
	}
	if strings.HasPrefix(node.Tag, "!") && !strings.HasPrefix(node.Tag, "!!") {
		b.Fail(key, "YAML reads a leading ! as a tag; put quotes around the value")
		return "", false
	}
	text, err := expand(node.Value, b.file.variables)
	if _, isUnset := errors.AsType[unsetError](err); isUnset {
		b.unavailable(key, "%v", err)
	} else if err != nil {
		b.Fail(key, "%v", err)
	} else if warning := warningAbout(node.Value, b.file.variables); warning != "" {
		b.Warn(key, "the value %s", warning)
	}
	return text, err == nil
}

// Parsed returns the key's value as read by parse, whose error should name the
// fix. The fallback is parsed likewise, and must be valid.
func Parsed[T any](b *Block, key, fallback string, parse func(string) (T, error)) T {
	value, err := parse(strings.TrimSpace(b.String(key, fallback)))
	if err != nil {
		b.Fail(key, "%v", err)
		value, _ = parse(fallback)
	}
	return value
}

// Choice returns the one of choices that the key names, in any letter case.
func (b *Block) Choice(key, fallback string, choices ...string) string {
	if !b.Has(key) {
		return fallback
	}
	return Parsed(b, key, fallback, func(text string) (string, error) {
		for _, choice := range choices {
			if strings.EqualFold(text, choice) {
				return choice, nil
			}
		}
		return "", fmt.Errorf("%q is unknown; %s", text, spelling.Hint(text, choices))
	})
}

// Bool reads true or false.
func (b *Block) Bool(key string, fallback bool) bool {
	return Parsed(b, key, strconv.FormatBool(fallback), func(text string) (bool, error) {
		switch strings.ToLower(text) {
		case "true", "yes", "on":
			return true, nil
		case "false", "no", "off":
			return false, nil
		}
		return false, fmt.Errorf("%q is neither true nor false; write one of those", text)
	})
}

// Int reads a whole number from low to high.
func (b *Block) Int(key string, fallback, low, high int) int {
	return Parsed(b, key, strconv.Itoa(fallback), func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < low || n > high {
			return 0, fmt.Errorf("%q is not valid; write a whole number from %d to %d", text, low, high)
		}
		return n, nil
	})
}

// Size reads a positive number of bytes, such as 8096 or 10GiB.
func (b *Block) Size(key string, fallback int64) int64 {
	if !b.Has(key) {
		return fallback
	}
	return Parsed(b, key, strconv.FormatInt(fallback, 10), func(text string) (int64, error) {
		// The library would read 1,5GiB as 15GiB.
		n, err := humanize.ParseBytes(text)
		if err != nil || n == 0 || n > math.MaxInt64 || strings.Contains(text, ",") {
			return 0, fmt.Errorf("%q is not a size; write it like 8096, 512MiB or 1.5GiB", text)
		}
		return int64(n), nil
	})
}

// URL returns the key's URL, which must have one of the schemes, or nil.
func (b *Block) URL(key string, schemes ...string) *url.URL {
	if !b.Has(key) {
		return nil
	}
	parsed, err := ParseURL(b.String(key, ""), schemes...)
	if err != nil {
		b.Fail(key, "%v", err)
	}
	return parsed
}

// ParseURL reads a URL with a host and one of the schemes. Its error does not
// quote the text, which may hold a password.
func ParseURL(text string, schemes ...string) (*url.URL, error) {
	parsed, err := url.Parse(strings.TrimSpace(text))
	if err != nil || parsed.Hostname() == "" || !slices.Contains(schemes, parsed.Scheme) {
		return nil, fmt.Errorf("not a usable URL; write a host after %s://", strings.Join(schemes, ":// or "))
	}
	if _, err := strconv.ParseUint(parsed.Port(), 10, 16); err != nil && parsed.Port() != "" {
		return nil, errors.New("the URL's port is too high; write one up to 65535")
	}
	return parsed, nil
}
