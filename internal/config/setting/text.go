package setting

import (
	"bytes"
	"encoding/asn1"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// ReadText reads a text file however Windows or Unix saved it.
func ReadText(path string) (string, error) {
	content, err := readSmallFile(path)
	if err != nil {
		return "", err
	}
	text, err := DecodeText(content)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// DecodeText turns UTF-8 or UTF-16, with or without a byte-order mark and with
// any line ends, into plain UTF-8.
func DecodeText(content []byte) (string, error) {
	// Our files begin with ASCII, so a zero byte gives unmarked UTF-16 away.
	var unmarked transform.Transformer = transform.Nop
	switch bytes.IndexByte(content, 0) {
	case 0:
		unmarked = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder()
	case 1:
		unmarked = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder()
	}
	decoded, _, err := transform.Bytes(unicode.BOMOverride(unmarked), content)
	if err != nil {
		return "", fmt.Errorf("%w; save the file as UTF-8", err)
	}
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(strings.TrimLeft(string(decoded), "\ufeff"))
	for i, line := range strings.Split(text, "\n") {
		switch {
		case utf8.ValidString(line) && !strings.Contains(line, "\x00"):
		case isDER(content):
			// Saving it as UTF-8 would destroy it.
			return "", errors.New("this is a key or certificate in binary form (DER), not text; name a copy in PEM")
		default:
			return "", fmt.Errorf("line %d is neither UTF-8 nor UTF-16; save the file as UTF-8", i+1)
		}
	}
	return text, nil
}

func isDER(content []byte) bool {
	var sequence []asn1.RawValue
	rest, err := asn1.Unmarshal(content, &sequence)
	return err == nil && len(rest) == 0
}

// readSmallFile keeps a mistyped path, such as a device or a log, from filling memory.
func readSmallFile(path string) ([]byte, error) {
	const limit = 16 << 20
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, limit+1))
	if err != nil {
		return nil, err
	}
	if len(content) > limit {
		return nil, fmt.Errorf("%s is larger than %d MiB", path, limit>>20)
	}
	return content, nil
}
