package realserver

import (
	"encoding/base64"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
)

const (
	minioVersion     = "2025.01.20.14.49.07"
	seaweedFSVersion = "4.18"
	azuriteVersion   = "3.35.0"

	// BucketUser is the S3 servers' access key, whose secret is Password, and Azurite's account.
	BucketUser = "admin"
	// KMSKey is the name of MinIO's one encryption key.
	KMSKey = "audit"
)

// AzuriteKey is the key of Azurite's account.
var AzuriteKey = base64.StdEncoding.EncodeToString([]byte(Password))

// Store is a server of buckets, with none yet. The caller closes it.
type Store struct {
	*Process
	// Endpoint has the account in its path if Azure is set.
	Endpoint string
	Azure    bool
}

// StartMinIO starts an S3 server that enforces Object Lock.
func StartMinIO() (*Store, error) {
	program, err := condaProgram("minio-server", minioVersion, "minio")
	if err != nil {
		return nil, err
	}
	return startStore("minio", "/minio/health/cluster", func(s *Store) error {
		s.args = []string{program, "server", "--quiet", "--address", fmt.Sprintf("127.0.0.1:%d", s.Port), "--certs-dir", "certs", "data"}
		s.env = []string{
			"MINIO_UPDATE=off", "MINIO_BROWSER=off", "MINIO_CALLHOME_ENABLE=off", "MINIO_SITE_REGION=us-east-1",
			// These let it take BUCKET.localhost as a host, and encrypt objects.
			"MINIO_DOMAIN=localhost", "MINIO_KMS_SECRET_KEY=" + KMSKey + ":" + base64.StdEncoding.EncodeToString(make([]byte, 32)),
			"MINIO_ROOT_USER=" + BucketUser, "MINIO_ROOT_PASSWORD=" + Password,
		}
		return nil
	})
}

// StartSeaweedFS starts another S3 server that enforces Object Lock.
func StartSeaweedFS() (*Store, error) {
	program, err := condaProgram("seaweedfs", seaweedFSVersion, "weed")
	if err != nil {
		return nil, err
	}
	return startStore("seaweedfs", "/status", func(s *Store) error {
		s.args = []string{
			program, "server", "-dir=.", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false", "-master.peers=none",
			"-master.volumeSizeLimitMB=64", "-volume.max=1000", "-volume.preStopSeconds=0", "-filer.localSocket=f.sock",
			"-s3", "-s3.config=s3.json", "-s3.localSocket=s.sock", "-s3.port.iceberg=0", fmt.Sprintf("-s3.port=%d", s.Port),
		}
		for _, flag := range []string{"master.port", "volume.port", "filer.port", "master.port.grpc", "volume.port.grpc", "filer.port.grpc", "s3.port.grpc"} {
			port, err := s.reservePort()
			if err != nil {
				return err
			}
			s.args = append(s.args, fmt.Sprintf("-%s=%d", flag, port))
		}
		const identities = `{"identities":[{"name":%q,"credentials":[{"accessKey":%[1]q,"secretKey":%q}],"actions":["Admin","Read","Write","List"]}]}`
		return os.WriteFile(filepath.Join(s.Dir, "s3.json"), fmt.Appendf(nil, identities, BucketUser, Password), 0o600)
	})
}

// StartAzurite starts Microsoft's emulator of Azure Blob, which has neither locks nor versions.
func StartAzurite() (*Store, error) {
	node, err := exec.LookPath("node")
	if err != nil {
		return nil, err
	}
	home, err := cached("azurite-"+azuriteVersion, func(dir string) error {
		return run(dir, nil, "npm", "install", "--silent", "--ignore-scripts", "--no-audit", "--prefix", ".", "azurite@"+azuriteVersion)
	})
	if err != nil {
		return nil, err
	}
	return startStore("azurite", "", func(s *Store) error {
		s.Endpoint, s.Azure = s.Endpoint+"/"+BucketUser, true
		s.args = []string{
			node, filepath.Join(home, "node_modules/azurite/dist/src/blob/main.js"), "--disableTelemetry", "--skipApiVersionCheck", "--silent",
			"--blobHost", "127.0.0.1", "--blobPort", strconv.Itoa(s.Port), "--location", ".",
		}
		s.env = []string{"AZURITE_ACCOUNTS=" + BucketUser + ":" + AzuriteKey}
		return nil
	})
}

// condaProgram gets a program from conda-forge that needs no other package.
func condaProgram(name, version, program string) (string, error) {
	home, err := cached(name+"-"+version, func(dir string) error {
		return run(dir, nil, "micromamba", "create", "--quiet", "--yes", "--no-deps", "--prefix", filepath.Join(dir, "env"),
			"--override-channels", "--channel", "conda-forge", name+"="+version)
	})
	return filepath.Join(home, "env", "bin", program), err
}

func startStore(name, health string, configure func(*Store) error) (*Store, error) {
	process, err := newProcess(name)
	if err != nil {
		return nil, err
	}
	s := &Store{Process: process, Endpoint: fmt.Sprintf("http://127.0.0.1:%d", process.Port)}
	s.ready = func() error { return answers(s.Endpoint, health) }
	err = configure(s)
	if err == nil {
		err = s.Start()
	}
	return s, s.orClose(err)
}
