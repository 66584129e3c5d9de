package relp

import (
	"bufio"
	"errors"
	"io"
	"strconv"
)

const (
	// MaxData is the most bytes that a frame carries.
	MaxData = 128 << 10

	lastNumber      = 999_999_999
	maxDigits       = 9
	maxCommandBytes = 32
)

var errNotRELP = errors.New("the answer is not RELP; check that the address has the scheme and port of the receiver's RELP input")

type frame struct {
	number  int
	command string
	data    []byte
}

func (f frame) appendTo(dst []byte) []byte {
	dst = append(strconv.AppendInt(dst, int64(f.number), 10), ' ')
	dst = append(append(dst, f.command...), ' ')
	dst = strconv.AppendInt(dst, int64(len(f.data)), 10)
	if len(f.data) > 0 {
		dst = append(append(dst, ' '), f.data...)
	}
	return append(dst, '\n')
}

func readFrame(in *bufio.Reader) (frame, error) {
	number, end, err := readNumber(in)
	if err != nil || end != ' ' {
		return frame{}, orNotRELP(err)
	}
	command, end, err := readWord(in, 'a', 'z', maxCommandBytes)
	if err != nil || end != ' ' {
		return frame{}, orNotRELP(err)
	}
	length, end, err := readNumber(in)
	if err == nil && length == 0 && end == '\n' {
		return frame{number: number, command: command}, nil
	}
	if err != nil || end != ' ' || length > MaxData {
		return frame{}, orNotRELP(err)
	}
	data := make([]byte, length+1)
	if _, err := io.ReadFull(in, data); err != nil || data[length] != '\n' {
		return frame{}, orNotRELP(err)
	}
	return frame{number, command, data[:length]}, nil
}

func orNotRELP(err error) error {
	if err == nil {
		return errNotRELP
	}
	return err
}

func readNumber(in *bufio.Reader) (number int, end byte, err error) {
	digits, end, err := readWord(in, '0', '9', maxDigits)
	if err == nil {
		number, err = strconv.Atoi(digits)
	}
	return number, end, err
}

// readWord reads 1 to maxBytes bytes from low to high, and the byte behind them.
func readWord(in *bufio.Reader, low, high byte, maxBytes int) (word string, end byte, err error) {
	letters := make([]byte, 0, maxCommandBytes)
	for {
		end, err = in.ReadByte()
		switch {
		case err != nil:
			return "", 0, err
		case end >= low && end <= high && len(letters) < maxBytes:
			letters = append(letters, end)
		case len(letters) == 0:
			return "", 0, errNotRELP
		default:
			return string(letters), end, nil
		}
	}
}
