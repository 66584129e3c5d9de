package scaffold

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/term"
)

var errUnanswered = errors.New("stopped before the last answer; nothing was written")

func askOnTerminal(ctx context.Context, question string, hidden bool) (string, error) {
	read := readLine
	if hidden {
		read = readHidden
	}
	terminal := int(os.Stdin.Fd())
	before, err := term.GetState(terminal)
	if err != nil {
		return "", err
	}
	fmt.Printf("%s: ", question)
	answers := make(chan string, 1)
	go func() {
		defer close(answers)
		if line, err := read(); err == nil {
			answers <- strings.TrimSpace(string(line))
		}
	}()
	select {
	case answer, given := <-answers:
		if given {
			return answer, nil
		}
	case <-ctx.Done():
		_ = term.Restore(terminal, before) // Ctrl-C at the secret would leave the echo off.
	}
	fmt.Println()
	return "", errUnanswered
}

// readLine reads byte by byte. A buffer would swallow a pasted line that is meant for readHidden.
func readLine() (line []byte, err error) {
	for one := make([]byte, 1); ; line = append(line, one[0]) {
		if _, err := os.Stdin.Read(one); err != nil || one[0] == '\n' {
			return line, err
		}
	}
}

func readHidden() ([]byte, error) {
	defer fmt.Println()
	return term.ReadPassword(int(os.Stdin.Fd()))
}
