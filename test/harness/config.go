package harness

// Config is the config file. It is declared apart from the product's own
// types, so that a renamed key fails the tests.
type Config struct {
	StateDir     string   `yaml:"state_dir,omitempty"`
	Schedule     string   `yaml:"schedule,omitempty"`
	Listen       string   `yaml:"listen,omitempty"`
	HeartbeatURL string   `yaml:"heartbeat_url,omitempty"`
	Log          Log      `yaml:"log,omitempty"`
	Spool        Spool    `yaml:"spool,omitempty"`
	MaxRequests  int      `yaml:"max_requests,omitempty"`
	Tenants      []Tenant `yaml:"tenants,omitempty"`
	Sinks        []Sink   `yaml:"sinks,omitempty"`
}

// Log is the log block.
type Log struct {
	Level  string `yaml:"level,omitempty"`
	Format string `yaml:"format,omitempty"`
}

// Spool is the spool block.
type Spool struct {
	MaxSize string `yaml:"max_size,omitempty"`
}

// Tenant is an entry of tenants.
type Tenant struct {
	Name                string            `yaml:"name,omitempty"`
	ID                  string            `yaml:"id,omitempty"`
	APIURL              string            `yaml:"api_url,omitempty"`
	TokenURL            string            `yaml:"token_url,omitempty"`
	ClientID            string            `yaml:"client_id,omitempty"`
	ClientSecret        string            `yaml:"client_secret,omitempty"`
	ClientSecretFile    string            `yaml:"client_secret_file,omitempty"`
	ClientSecretCommand []string          `yaml:"client_secret_command,omitempty"`
	CertificateFile     string            `yaml:"certificate_file,omitempty"`
	CertificatePassword string            `yaml:"certificate_password,omitempty"`
	Start               string            `yaml:"start,omitempty"`
	Lookback            string            `yaml:"lookback,omitempty"`
	Sweep               Sweep             `yaml:"sweep,omitempty"`
	Concurrency         int               `yaml:"concurrency,omitempty"`
	Timeout             string            `yaml:"timeout,omitempty"`
	ProxyURL            string            `yaml:"proxy_url,omitempty"`
	TLS                 TLS               `yaml:"tls,omitempty"`
	Products            []string          `yaml:"products,omitempty"`
	GeoLocations        []string          `yaml:"geo_locations,omitempty"`
	IgnoreMembers       []string          `yaml:"ignore_members,omitempty"`
	Labels              map[string]string `yaml:"labels,omitempty"`
}

// Sweep is a tenant's sweep block.
type Sweep struct {
	Schedule string `yaml:"schedule,omitempty"`
	Range    string `yaml:"range,omitempty"`
	Recount  string `yaml:"recount,omitempty"`
}

// TLS is the tls block of a tenant or a sink.
type TLS struct {
	CAFile   string `yaml:"ca_file,omitempty"`
	CertFile string `yaml:"cert_file,omitempty"`
	KeyFile  string `yaml:"key_file,omitempty"`
}

// Sink is an entry of sinks.
type Sink struct {
	Name    string   `yaml:"name,omitempty"`
	Type    string   `yaml:"type,omitempty"`
	Tenants []string `yaml:"tenants,omitempty"`
	TLS     TLS      `yaml:"tls,omitempty"`
	Path    string   `yaml:"path,omitempty"`
	Format  string   `yaml:"format,omitempty"`
}
