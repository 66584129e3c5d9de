package scaffold

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/term"

	"auditshipper/internal/aos"
	"auditshipper/internal/cli/display"
	"auditshipper/internal/config/secret"
)

var errUnanswered = errors.New("stopped before the last answer; nothing was written")

// otherRegion is the answer that leads to the questions about URLs.
const otherRegion = "other"

// Interview asks questions on the terminal, until its context ends.
type Interview struct{ Ctx context.Context }

// Complete asks for whatever the answers lack.
func (i Interview) Complete(a *Answers) error {
	var err error
	fill := func(answer *string, question string) {
		for err == nil && *answer == "" {
			*answer, err = i.ask(question, readLine)
			if answer == &a.Region {
				if a.Region = regionMeant(a.Region); a.Region == otherRegion {
					return
				}
			}
			if wrong := a.Check(); wrong != nil {
				if reason, ok := errors.AsType[*WrongAnswer](wrong); ok {
					wrong = errors.New(reason.Reason)
				}
				if answer == &a.Region {
					wrong = fmt.Errorf("%q is not one of these; type a code, such as we, or its place", a.Region)
				}
				fmt.Printf("  %s\n", display.Line(wrong.Error()))
				*answer = ""
			}
		}
	}
	fill(&a.Name, "A short name for the tenant, such as contoso")
	if err == nil && a.Region+a.APIURL+a.TokenURL == "" {
		fmt.Printf("\n%s\n", RegionList())
		if fill(&a.Region, `The tenant's region, or "other" to give URLs`); a.Region == otherRegion {
			a.Region = ""
		}
	}
	if a.Region == "" {
		fill(&a.APIURL, "The API's URL")
		fill(&a.TokenURL, "The token service's URL")
	}
	if err == nil && a.ClientID == "" {
		fmt.Println("\nIn AvePoint Online Services, create an app under Administration > App\nregistrations, with the permission audit.read.all.")
	}
	fill(&a.ClientID, "The app's client ID")
	if err != nil || a.Secret != "" || a.NewCertificate {
		return err
	}
	defer fmt.Println()
	a.NewCertificate, err = i.Confirm("Make it a certificate (recommended), in place of a client secret?")
	for err == nil && !a.NewCertificate && a.Secret == "" {
		var typed string
		typed, err = i.ask("The app's client secret (not shown)", readUnseen)
		a.Secret = secret.Text(typed)
	}
	return err
}

func (i Interview) Confirm(question string) (bool, error) {
	for {
		answer, err := i.ask(question+" [Y/n]", readLine)
		switch strings.ToLower(answer) {
		case "", "y", "yes":
			return err == nil, err
		case "n", "no":
			return false, err
		}
	}
}

func (i Interview) ask(question string, read func() ([]byte, error)) (string, error) {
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
	case <-i.Ctx.Done():
		_ = term.Restore(terminal, before) // Ctrl-C at the secret would leave the echo off.
	}
	fmt.Println()
	return "", errUnanswered
}

// readLine has no buffer, which would keep a pasted line from readUnseen.
func readLine() (line []byte, err error) {
	for one := make([]byte, 1); ; line = append(line, one[0]) {
		if _, err := os.Stdin.Read(one); err != nil || one[0] == '\n' {
			return line, err
		}
	}
}

func readUnseen() ([]byte, error) {
	defer fmt.Println()
	return term.ReadPassword(int(os.Stdin.Fd()))
}

// regionMeant takes a region, or a part of the name of just one place.
func regionMeant(answer string) string {
	answer = strings.ToLower(answer)
	var found []string
	for _, place := range aos.Places() {
		if place.Region == answer {
			return answer
		}
		if len(answer) > len("uae") && strings.Contains(strings.ToLower(place.Name), answer) {
			found = append(found, place.Region)
		}
	}
	if len(found) == 1 {
		return found[0]
	}
	return answer
}

// RegionList has two columns.
func RegionList() string {
	places := aos.Places()
	rows := make([]string, (len(places)+1)/2)
	for n, place := range places {
		rows[n%len(rows)] += fmt.Sprintf("  %-8s %-28s", place.Region, place.Name)
	}
	for n := range rows {
		rows[n] = strings.TrimRight(rows[n], " ")
	}
	return strings.Join(rows, "\n") + "\n"
}
