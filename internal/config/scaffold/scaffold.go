// Package scaffold writes a first config with its keys. It overwrites nothing, and
// leaves nothing behind when it fails.
package scaffold

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"unicode"

	"auditshipper/internal/config"
	"auditshipper/internal/config/secret"
	"auditshipper/internal/config/setting"
)

// The files that every plan has.
const (
	ConfigFile = "config.yaml"
	SigningKey = "archive.key"
	PublicKey  = "archive.pub"
)

// Upload is the public half of a new certificate.
const Upload = "app.cer"

// Answers describe the tenant. They have a Region or both URLs, and one kind of credential.
type Answers struct {
	Name, Region, APIURL, TokenURL, ClientID string
	SecretFile                               string
	Secret                                   secret.Text
	NewCertificate                           bool
	Alerts
}

// Site says where things go. All but Dir are written as they stand in the config.
type Site struct {
	Dir                   string
	State, Lines, Archive string
	// Secrets is the folder within Dir for the app's credential, or empty.
	Secrets string
	// Example is a file whose unchanged copy is no config of the user's, and may be moved aside.
	Example string
}

// Folder is a site that keeps everything in one folder.
func Folder(dir string) Site {
	return Site{Dir: dir, State: "state", Lines: "audit.jsonl", Archive: "archive"}
}

var answeredKey = regexp.MustCompile(`^.*?: line \d+: (?:(?:tenants|sinks)\[\d\]\.)?(\w+): `)

// flagsByKey has those that are not spelled as their key is.
var flagsByKey = map[string]string{"url": "--chat-url-file", "heartbeat_url": "--heartbeat-url-file"}

// Check refuses what the config's reader would, and names the flag. It passes what is unanswered.
func (a Answers) Check() error {
	if strings.ContainsFunc(a.Name+a.Region+a.APIURL+a.TokenURL+a.ClientID+a.SecretFile+string(a.ChatURL+a.HeartbeatURL), unicode.IsControl) {
		return errors.New("an answer holds a line end or another control character; give each on one line")
	}
	a.Name, a.ClientID = cmp.Or(a.Name, "unanswered"), cmp.Or(a.ClientID, "unanswered")
	if a.Region == "" {
		a.APIURL, a.TokenURL = cmp.Or(a.APIURL, "https://unanswered"), cmp.Or(a.TokenURL, "https://unanswered")
	}
	urlText := func(answer secret.Text) string { return scalar(cmp.Or(string(answer), "https://unanswered")) }
	_, err := config.ParseOffline(ConfigFile, tenantText(a, "client_secret: unanswered")+
		"heartbeat_url: "+urlText(a.HeartbeatURL)+"\nsinks:\n  - name: any\n    type: slack\n    url: "+urlText(a.ChatURL))
	mistakes, _ := errors.AsType[*setting.Error](err)
	if mistakes == nil {
		return err
	}
	first := mistakes.Problems[0]
	if found := answeredKey.FindStringSubmatch(first); found != nil {
		return &WrongAnswer{cmp.Or(flagsByKey[found[1]], "--"+strings.ReplaceAll(found[1], "_", "-")), first[len(found[0]):]}
	}
	return err
}

// WrongAnswer is an answer that is not valid.
type WrongAnswer struct{ Flag, Reason string }

func (w *WrongAnswer) Error() string { return w.Flag + ": " + w.Reason }

// readSecret reads the file that a flag names, as the config's reader would.
func readSecret(flag, path, what string) (secret.Text, error) {
	text, err := setting.ReadText(path)
	text = strings.TrimRight(text, "\n")
	if errors.Is(err, os.ErrNotExist) {
		// What was given may be the secret itself.
		err = errors.New("there is no such file; give the name of a file that holds the secret, not the secret itself")
	} else if err == nil && text == "" {
		err = fmt.Errorf("%s is empty; put %s in it", path, what)
	}
	if err != nil {
		return "", &WrongAnswer{flag, err.Error()}
	}
	return secret.Text(text), nil
}

// File is one that Write makes.
type File struct {
	// Name is relative to the site's folder.
	Name, Purpose string
	content       []byte
	isSecret      bool
}

// plan returns the files to make, with the config last.
func (s Site) plan(a Answers, reader account) ([]File, error) {
	files, err := newSigningKeys()
	if err != nil {
		return nil, err
	}
	var credential string
	if a.NewCertificate {
		private, upload, err := newCertificate(a.Name)
		if err != nil {
			return nil, err
		}
		private.Name = filepath.Join(s.Secrets, private.Name)
		files, credential = append(files, private, upload), "certificate_file: "+scalar(private.Name)
	} else if path, stays := s.secretPath(a.SecretFile, reader); stays {
		credential = "client_secret_file: " + path
	} else {
		copied := File{filepath.Join(s.Secrets, "client-secret"), "the app's client secret", []byte(string(a.Secret) + "\n"), true}
		files, credential = append(files, copied), "client_secret_file: "+scalar(copied.Name)
	}
	files = append(files, s.alertFiles(a.Alerts)...)
	return append(files, File{ConfigFile, "the config", []byte(s.configText(a, credential)), false}), nil
}

// secretPath spells the secret's file for the config, if it can serve where it lies.
// Then the user has one file to renew, not two.
func (s Site) secretPath(file string, reader account) (string, bool) {
	info, err := os.Stat(file)
	path, pathErr := filepath.Abs(file)
	dir, dirErr := filepath.Abs(s.Dir)
	if errors.Join(err, pathErr, dirErr) != nil || !info.Mode().IsRegular() || strings.HasPrefix(path, "/dev/fd/") || path == "/dev/stdin" {
		return "", false
	}
	switch within, err := filepath.Rel(dir, path); {
	case reader.isAnother() && within == "credentials/aos-secret":
		return "${CREDENTIALS_DIRECTORY}/aos-secret", true
	case reader.isAnother():
		return "", false
	case err == nil && filepath.IsLocal(within):
		return scalar("./" + within), true
	}
	return scalar(path), true
}
