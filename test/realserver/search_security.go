package realserver

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/crypto/bcrypt"
)

const (
	// Admin is the superuser of a Secured server.
	Admin = "admin"
	// Password is that of every user.
	Password = "test-password"
)

// secure adds to the settings, and writes the files that they need.
func (s *Search) secure(config string, settings map[string]string, options SearchOptions) (err error) {
	settings["xpack.security.enabled"] = "true"
	settings["xpack.security.autoconfiguration.enabled"] = "false"
	if options.TLS {
		s.Certificate, err = writeCertificate(config)
		if err != nil {
			return err
		}
		s.transport.TLSClientConfig, err = s.Certificate.clientConfig()
		if err != nil {
			return err
		}
		s.URL = strings.Replace(s.URL, "http:", "https:", 1)
		maps.Copy(settings, map[string]string{
			"xpack.security.http.ssl.enabled":                 "true",
			"xpack.security.http.ssl.certificate":             s.Certificate.CertFile,
			"xpack.security.http.ssl.key":                     s.Certificate.KeyFile,
			"xpack.security.http.ssl.certificate_authorities": s.Certificate.CertFile,
			"xpack.security.http.ssl.client_authentication":   "required",
		})
	}
	return writeUsers(config, options.Users)
}

// writeUsers fills the file realm, which saves starting Java for each user.
func writeUsers(config string, roleOf map[string]string) error {
	hash, err := bcrypt.GenerateFromPassword([]byte(Password), bcrypt.MinCost)
	users, members := fmt.Appendf(nil, "%s:%s\n", Admin, hash), fmt.Appendf(nil, "superuser:%s\n", Admin)
	var roles []byte
	for name, role := range roleOf {
		users = fmt.Appendf(users, "%s:%s\n", name, hash)
		members = fmt.Appendf(members, "%s:%[1]s\n", name)
		roles = fmt.Appendf(roles, "%s: %s\n", name, role)
	}
	for name, content := range map[string][]byte{"users": users, "users_roles": members, "roles.yml": roles} {
		err = errors.Join(err, os.WriteFile(filepath.Join(config, name), content, 0o600))
	}
	return err
}
