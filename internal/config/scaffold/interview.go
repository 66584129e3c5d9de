package scaffold

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"auditshipper/internal/aos"
	"auditshipper/internal/cli/display"
	"auditshipper/internal/config/secret"
)

// otherRegion is the answer that leads to the questions about URLs.
const otherRegion = "other"

// Interview asks a person for the answers that the flags left open.
type Interview struct {
	// ask returns the trimmed answer. It does not echo a hidden one.
	ask func(question string, hidden bool) (string, error)
	out io.Writer
}

// OnTerminal returns an interview on stdin and stdout, which ends when ctx does.
func OnTerminal(ctx context.Context) Interview {
	ask := func(question string, hidden bool) (string, error) { return askOnTerminal(ctx, question, hidden) }
	return Interview{ask, os.Stdout}
}

// Complete asks for whatever the answers lack. If they lack nothing that is required, it asks nothing.
func (i Interview) Complete(a *Answers) error {
	if len(a.MissingFlags()) == 0 {
		return nil
	}
	for _, step := range []func(*Answers) error{i.askName, i.askRegion, i.askURLs, i.askClientID, i.askCredential, i.askAlerts} {
		if err := step(a); err != nil {
			return err
		}
	}
	return nil
}

func (i Interview) askName(a *Answers) error {
	return i.fill(a, &a.Name, "A short name for the tenant, such as contoso")
}

// askRegion leaves the region empty for someone who wants to give URLs.
func (i Interview) askRegion(a *Answers) error {
	if a.Region+a.APIURL+a.TokenURL != "" {
		return nil
	}
	fmt.Fprintf(i.out, "\n%s\n", RegionList())
	for a.Region == "" {
		typed, err := i.ask(`The tenant's region, or "other" to give URLs`, false)
		if err != nil || strings.EqualFold(typed, otherRegion) {
			return err
		}
		a.Region = regionMeant(typed)
		if a.Check() != nil {
			display.Linef(i.out, "  %q is not one of these; type a code, such as we, or its place", a.Region)
			a.Region = ""
		}
	}
	return nil
}

func (i Interview) askURLs(a *Answers) error {
	if a.Region != "" {
		return nil
	}
	if err := i.fill(a, &a.APIURL, "The API's URL"); err != nil {
		return err
	}
	return i.fill(a, &a.TokenURL, "The token service's URL")
}

func (i Interview) askClientID(a *Answers) error {
	if a.ClientID == "" {
		fmt.Fprintln(i.out, "\nIn AvePoint Online Services, create an app under Administration > App\nregistrations, with the permission audit.read.all.")
	}
	return i.fill(a, &a.ClientID, "The app's client ID")
}

func (i Interview) askCredential(a *Answers) (err error) {
	if a.Secret != "" || a.NewCertificate {
		return nil
	}
	defer fmt.Fprintln(i.out)
	a.NewCertificate, err = i.Confirm("Make it a certificate (recommended), in place of a client secret?")
	for err == nil && !a.NewCertificate && a.Secret == "" {
		var typed string
		typed, err = i.ask("The app's client secret (not shown)", true)
		a.Secret = secret.Text(typed)
	}
	return err
}

// fill asks until the field, which is one of a's, holds a valid answer.
func (i Interview) fill(a *Answers, field *string, question string) error {
	for *field == "" {
		typed, err := i.ask(question, false)
		if err != nil {
			return err
		}
		*field = typed
		if !i.accepts(a) {
			*field = ""
		}
	}
	return nil
}

// accepts checks the answers, and says what is wrong with the last one.
func (i Interview) accepts(a *Answers) bool {
	err := a.Check()
	if wrong, ok := errors.AsType[*WrongAnswer](err); ok {
		display.Linef(i.out, "  %s", wrong.Reason) // Without the name of the flag.
	} else if err != nil {
		display.Linef(i.out, "  %s", err)
	}
	return err == nil
}

// Confirm asks a question whose default answer is yes.
func (i Interview) Confirm(question string) (bool, error) {
	for {
		answer, err := i.ask(question+" [Y/n]", false)
		switch strings.ToLower(answer) {
		case "", "y", "yes":
			return err == nil, err
		case "n", "no":
			return false, err
		}
	}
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

// RegionList shows each region's code and place, in two columns.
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
