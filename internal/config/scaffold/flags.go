package scaffold

import (
	"errors"
	"strings"
)

// CheckFlags trims and checks the answers that were given as flags. It also reads the
// secret's file, since a pipe can be read only once.
func (a *Answers) CheckFlags() (err error) {
	for _, answer := range []*string{&a.Name, &a.Region, &a.APIURL, &a.TokenURL, &a.ClientID} {
		*answer = strings.TrimSpace(*answer)
	}
	switch {
	case a.Region != "" && a.APIURL+a.TokenURL != "":
		return errors.New("give either --region, or --api-url and --token-url")
	case a.SecretFile != "" && a.NewCertificate:
		return errors.New("give either --client-secret-file or --new-certificate")
	case a.SecretFile != "":
		a.Secret, err = readSecret("--client-secret-file", a.SecretFile, "the app's client secret")
		if err != nil {
			return err
		}
	}
	if err := a.readFlags(); err != nil {
		return err
	}
	return a.Check()
}

// MissingFlags names the flags that would complete the answers.
func (a *Answers) MissingFlags() (missing []string) {
	for _, flag := range []struct {
		name     string
		isAbsent bool
	}{
		{"--name", a.Name == ""},
		{"--region", a.Region+a.APIURL+a.TokenURL == ""},
		{"--api-url", a.APIURL == "" && a.TokenURL != ""},
		{"--token-url", a.TokenURL == "" && a.APIURL != ""},
		{"--client-id", a.ClientID == ""},
		{"--client-secret-file or --new-certificate", a.Secret == "" && !a.NewCertificate},
	} {
		if flag.isAbsent {
			missing = append(missing, flag.name)
		}
	}
	return missing
}
