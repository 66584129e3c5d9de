package realserver

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"auditshipper/test/ports"
)

const (
	kafkaVersion = "4.4.0"
	// KafkaUser signs in with Password by PLAIN and both kinds of SCRAM, and may
	// do only what an ACL allows. Clients without SASL may do anything.
	KafkaUser = "shipper"
)

// Kafka is a cluster of one node, which creates no topic by itself.
type Kafka struct {
	*Process
	// The addresses of its listeners. MutualTLS demands a client certificate.
	Plain, MutualTLS, SASL, SASLOverTLS string
	Certificate                         Certificate
}

// StartKafka returns a new, empty broker that is ready. The caller closes it.
func StartKafka() (*Kafka, error) {
	java, err := findJava(21)
	if err != nil {
		return nil, err
	}
	jars, err := cached("kafka-"+kafkaVersion, fetchKafka)
	if err != nil {
		return nil, err
	}
	process, err := newProcess("kafka")
	if err != nil {
		return nil, err
	}
	k := &Kafka{Process: process}
	err = k.configure(filepath.Join(java, "bin", "java"), jars)
	if err == nil {
		err = k.Start()
	}
	return k, k.orClose(err)
}

// fetchKafka collects the broker's jars, since Maven Central has no distribution.
func fetchKafka(dir string) error {
	const project = `<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>auditshipper</groupId><artifactId>test-kafka</artifactId><version>0</version>
  <dependencies>
    <dependency><groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>` + kafkaVersion + `</version></dependency>
    <dependency><groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version></dependency>
  </dependencies>
</project>`
	if err := os.WriteFile(filepath.Join(dir, "pom.xml"), []byte(project), 0o600); err != nil {
		return err
	}
	return maven(dir, "dependency:copy-dependencies", "-DoutputDirectory=.")
}

func (k *Kafka) configure(java, jars string) error {
	addresses, err := k.addresses(5)
	if err != nil {
		return err
	}
	k.Plain, k.MutualTLS, k.SASL, k.SASLOverTLS = addresses[0], addresses[1], addresses[2], addresses[3]
	controller := addresses[4]
	security, err := k.security()
	if err != nil {
		return err
	}
	settings := append(security,
		"node.id=1", "process.roles=broker,controller", "log.dirs="+filepath.Join(k.Dir, "data"),
		"controller.listener.names=CONTROLLER", "controller.quorum.voters=1@"+controller,
		fmt.Sprintf("listeners=PLAINTEXT://%s,SSL://%s,SASL_PLAINTEXT://%s,SASL_SSL://%s,CONTROLLER://%s", k.Plain, k.MutualTLS, k.SASL, k.SASLOverTLS, controller),
		"listener.security.protocol.map=PLAINTEXT:PLAINTEXT,SSL:SSL,SASL_PLAINTEXT:SASL_PLAINTEXT,SASL_SSL:SASL_SSL,CONTROLLER:PLAINTEXT",
		"auto.create.topics.enable=false", "offsets.topic.replication.factor=1",
		// A broker that was killed may come back once its session has ended.
		"broker.session.timeout.ms=4000", "broker.heartbeat.interval.ms=500")
	file := filepath.Join(k.Dir, "server.properties")
	if err := os.WriteFile(file, []byte(strings.Join(settings, "\n")), 0o600); err != nil {
		return err
	}
	options := []string{"-Xmx512m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", filepath.Join(jars, "*")}
	k.args = slices.Concat([]string{java}, options, []string{"kafka.Kafka", file})
	k.ready = k.serving
	format := append(options, "kafka.tools.StorageTool", "format", "--config", file, "--cluster-id", "auditshipperTestKafkaA")
	for _, mechanism := range []string{"SCRAM-SHA-256", "SCRAM-SHA-512"} {
		format = append(format, "--add-scram", fmt.Sprintf("%s=[name=%s,password=%s]", mechanism, KafkaUser, Password))
	}
	return run(k.Dir, nil, java, format...)
}

// addresses returns different loopback addresses, the first with the process's own port.
func (k *Kafka) addresses(count int) ([]string, error) {
	addresses := []string{ports.Address(k.Port)}
	for len(addresses) < count {
		port, err := k.reservePort()
		if err != nil {
			return nil, err
		}
		addresses = append(addresses, ports.Address(port))
	}
	return addresses, nil
}

// security returns the settings for TLS, SASL and ACLs, and writes their files.
func (k *Kafka) security() (settings []string, err error) {
	k.Certificate, err = writeCertificate(k.Dir)
	if err != nil {
		return nil, err
	}
	key, keyErr := os.ReadFile(k.Certificate.KeyFile)
	certificate, certificateErr := os.ReadFile(k.Certificate.CertFile)
	keystore := filepath.Join(k.Dir, "keystore.pem")
	settings = []string{
		"ssl.keystore.type=PEM", "ssl.keystore.location=" + keystore,
		"ssl.truststore.type=PEM", "ssl.truststore.location=" + k.Certificate.CertFile,
		"listener.name.ssl.ssl.client.auth=required",
		"sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
		"authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer",
		"super.users=User:ANONYMOUS;User:CN=auditshipper test",
	}
	const scram = "scram.ScramLoginModule required;"
	plain := fmt.Sprintf("plain.PlainLoginModule required user_%s=%q;", KafkaUser, Password)
	for _, listener := range []string{"sasl_plaintext", "sasl_ssl"} {
		for mechanism, module := range map[string]string{"plain": plain, "scram-sha-256": scram, "scram-sha-512": scram} {
			settings = append(settings, fmt.Sprintf("listener.name.%s.%s.sasl.jaas.config=org.apache.kafka.common.security.%s", listener, mechanism, module))
		}
	}
	return settings, errors.Join(keyErr, certificateErr, os.WriteFile(keystore, append(key, certificate...), 0o600))
}

// Administer calls use with a client that may do anything.
func (k *Kafka) Administer(use func(context.Context, *kadm.Client) error) error {
	admin, err := kadm.NewOptClient(kgo.SeedBrokers(k.Plain), kgo.DisableClientMetrics())
	if err != nil {
		return err
	}
	defer admin.Close()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	return use(ctx, admin)
}

// serving returns nil once the broker is in the cluster and leads every partition.
func (k *Kafka) serving() error {
	return k.Administer(func(ctx context.Context, admin *kadm.Client) error {
		metadata, err := admin.Metadata(ctx)
		if err == nil && len(metadata.Brokers) == 0 {
			return errors.New("the broker has not joined its cluster")
		}
		metadata.Topics.EachPartition(func(partition kadm.PartitionDetail) { err = errors.Join(err, partition.Err) })
		return err
	})
}
