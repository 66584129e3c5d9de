package elasticsearch

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"
	"unicode"

	"auditshipper/internal/config/setting"
)

const (
	defaultIndex = "avepoint-audit-%Y.%m"
	// maxNameBytes leaves room, within the servers' 255, for what the names of
	// a template and of a backing index add.
	maxNameBytes = 200
)

var (
	dateField   = regexp.MustCompile(`%[Ymd]`)
	dateLayouts = map[string]string{"%Y": "2006", "%m": "01", "%d": "02"}
)

// target names the index or data stream of each event.
type target struct {
	pattern    string
	dataStream bool
}

func readTarget(block *setting.Block) target {
	key, t := "index", target{pattern: block.String("index", defaultIndex)}
	if stream := block.String("data_stream", ""); stream != "" {
		key, t = "data_stream", target{pattern: stream, dataStream: true}
		if block.Has("index") {
			block.Fail(key, "index is set too; keep one of them")
		}
	}
	if err := t.validate(); err != nil {
		block.Fail(key, "%v", err)
	}
	return t
}

// validate also ensures that a name needs no escaping in JSON or in a URL's path.
func (t target) validate() error {
	name := t.nameAt(time.Time{})
	for _, r := range name {
		switch {
		case r == '%' || r == '{':
			return errors.New("only %Y, %m and %d are filled in, and only in index; for an index of its own, give a tenant its own sink")
		case unicode.ToLower(r) != r:
			return errors.New("holds a capital letter; write the name in lower case")
		case !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("._-+", r):
			return fmt.Errorf("holds %q; use letters, digits and . _ - +", r)
		}
	}
	prefix := t.prefix()
	switch {
	case t.dataStream && t.dated():
		return errors.New("a data stream's name holds no date; remove it, or set index instead")
	case prefix == "" || strings.ContainsAny(prefix[:1], "._-+"):
		return fmt.Errorf("must begin with a letter or a digit, as %s does", defaultIndex)
	case len(name) > maxNameBytes:
		return fmt.Errorf("is longer than %d bytes; shorten it", maxNameBytes)
	}
	return nil
}

func (t target) dated() bool { return dateField.MatchString(t.pattern) }

// mayBeAlias is whether the name may lead to indices that roll over.
func (t target) mayBeAlias() bool { return !t.dated() && !t.dataStream }

// prefix is what comes before any date.
func (t target) prefix() string {
	prefix, _, _ := strings.Cut(t.pattern, "%")
	return prefix
}

func (t target) nameAt(at time.Time) string {
	return dateField.ReplaceAllStringFunc(t.pattern, func(field string) string { return at.UTC().Format(dateLayouts[field]) })
}

// namer spares most events the cost of nameAt.
type namer struct {
	target target
	byDay  map[int64]string
}

func (t target) newNamer() namer { return namer{t, map[int64]string{}} }

func (n namer) nameAt(at time.Time) string {
	day := at.Truncate(24 * time.Hour).Unix()
	name, known := n.byDay[day]
	if !known {
		name = n.target.nameAt(at)
		n.byDay[day] = name
	}
	return name
}
