package client

import (
	"cmp"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"math/big"
	"net/url"
	"os"
	"slices"

	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/ops"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

const (
	// DefaultURL is the broker's address in a deployment that was made with no other.
	DefaultURL = "nats://127.0.0.1:4222"

	maxReplicas = 5 // JetStream's limit
	// Below roomyWeight, a weight of a few decimals on a column of a few decimals no longer fits.
	roomyWeight = 1_000_000
)

// Spec describes a new deployment. It needs Samples, or a Max or Codes for each column in Data.
type Spec struct {
	// Name keeps the deployment apart from others on one NATS server. The default is "main".
	Name string
	// Samples are the paths of tables that size the columns. Nothing is uploaded,
	// and the ranges that come out are public.
	Samples []string
	// Data says how to read the samples, and sizes columns by hand.
	Data dataset.Options
	// Functions shape the sizing, and are defined once the deployment runs. With
	// any, only their columns and those in Keep are encrypted, unless KeepAll is set.
	Functions []NamedDefinition
	Keep      []string
	KeepAll   bool
	// Precision is for those of the Functions that have none of their own.
	Precision string
	// Strict makes every finding of the disclosure guard refuse a grant.
	Strict bool

	// Founders are the paths of the party.json of any CA, GM, cloud or first operator
	// that made its own keys with Keygen. The rest get a folder in the deployment's.
	Founders []string
	// RootCA is the path of a PEM file of the authorities that vouch for the broker. The default is the system's.
	RootCA string
	// Replicas is how many copies of each stream a NATS cluster keeps. The default is 1.
	Replicas int
	// Suite is "ring", the default, or "lwe", which protects nothing and so also needs Insecure.
	Suite    string
	Insecure bool
}

// NamedDefinition is a function that is known when a deployment is made.
type NamedDefinition struct {
	Name       string
	Definition dataset.Definition
}

// Created describes a new deployment. Its JSON form is that of `ehrshare init`.
type Created struct {
	Deployment     string            `json:"deployment"`
	Dir            string            `json:"dir"`
	URL            string            `json:"url"`
	Suite          string            `json:"suite"`
	Strict         bool              `json:"strict"`
	Parameters     map[string]string `json:"parameters"` // text for people
	BatchRecords   int               `json:"batch_records"`
	BatchBytes     int64             `json:"batch_bytes"`
	UpdateKeyBytes int64             `json:"update_key_bytes"`
	Columns        []schema.Column   `json:"columns"`
	// RevocationBytes is what each new version keeps on the broker's disk for good,
	// and BroadcastBytes is what each function in use adds to that.
	RevocationBytes int64 `json:"revocation_bytes"`
	BroadcastBytes  int64 `json:"broadcast_bytes"`
	// Functions have to be given to Define if the first operator made its own keys.
	Functions []Function `json:"functions"`
	Notes     []string   `json:"notes"` // what was rounded, left out or left tight

	// Scheme is the suite with the parameters that were planned.
	Scheme scheme.Scheme `json:"-"`
}

// Create makes a deployment in Config.Dir, which must be new or empty, with
// Config.URL or DefaultURL as its broker's address. Its columns are fixed for good.
func (c *Client) Create(spec Spec) (_ Created, err error) {
	defer mark(&err)
	spec.Name = cmp.Or(spec.Name, "main")
	if err := schema.CheckName("deployment", spec.Name); err != nil {
		return Created{}, badInput(err)
	}
	broker, err := spec.broker(cmp.Or(c.config.URL, DefaultURL))
	if err != nil {
		return Created{}, badInput(err)
	}
	founders, err := spec.readFounders()
	if err != nil {
		return Created{}, badInput(err)
	}
	if spec.RootCA != "" {
		broker.RootCA, err = readCertificates(spec.RootCA)
		if err != nil {
			return Created{}, badInput(err)
		}
	}
	plan, err := spec.plan()
	if err != nil {
		return Created{}, badInput(err)
	}
	planned := deploy.Planned(spec.Name, plan, spec.Strict)
	planned.Broker = broker
	planned.Founders = founders
	if _, err := deploy.Create(c.config.Dir, planned); err != nil {
		return Created{}, err
	}
	if operator := c.layout.Party(deploy.Operator); deploy.Exists(operator) && len(plan.Functions) > 0 {
		if err := ops.StorePlanned(operator, plan.Functions); err != nil {
			return Created{}, err
		}
	}
	return spec.describe(plan, c.config.Dir, broker.URL), nil
}

func (s Spec) describe(plan *dataset.Plan, dir, url string) Created {
	parameters := map[string]string{}
	for _, fact := range plan.Scheme.Describe() {
		parameters[fact.Name] = fact.Value
	}
	limits := plan.Scheme.Limits()
	return Created{
		Deployment:      s.Name,
		Dir:             dir,
		URL:             url,
		Suite:           plan.Scheme.Name(),
		Strict:          s.Strict,
		Parameters:      parameters,
		BatchRecords:    limits.BatchSize,
		BatchBytes:      limits.CiphertextBytes,
		UpdateKeyBytes:  limits.UpdateKeyBytes,
		Columns:         plan.Columns,
		RevocationBytes: limits.GroupKeyBytes,
		BroadcastBytes:  limits.UpdateInfoBytes,
		Functions:       describeFunctions(plan.Columns, plan.Functions),
		Notes:           append(orEmpty(plan.Notes), s.notes(limits)...),
		Scheme:          plan.Scheme,
	}
}

// broker checks where the deployment's broker is to be, and how many replicas it keeps.
func (s Spec) broker(url string) (party.Broker, error) {
	if _, err := parseBrokers(url); err != nil {
		return party.Broker{}, err
	}
	if s.Replicas < 0 || s.Replicas > maxReplicas {
		return party.Broker{}, fmt.Errorf("replicas must be from 1 to %d", maxReplicas)
	}
	return party.Broker{URL: url, Replicas: s.Replicas}, nil
}

func (s Spec) readFounders() (founders []schema.Party, err error) {
	for _, path := range s.Founders {
		p, err := readPublicKeys(path)
		if err != nil {
			return nil, err
		}
		founders = append(founders, p)
	}
	return founders, nil
}

// parseBrokers checks a list of addresses, which ends up in a public file and in logs.
func parseBrokers(urls string) ([]*url.URL, error) {
	brokers, err := party.ParseBrokers(urls)
	for _, address := range brokers {
		knownScheme := address.Scheme == "nats" || address.Scheme == "tls"
		if address.User != nil || !knownScheme {
			return nil, schema.ErrInvalid.Withf("write the broker's address as nats://host:port or tls://host:port, with no user or password")
		}
	}
	return brokers, err
}

// readCertificates returns the certificates of a PEM file. It leaves out all else,
// since the file may hold a private key too, and deployment.json is public.
func readCertificates(path string) (string, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	var certificates []byte
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		if _, err := x509.ParseCertificate(block.Bytes); err == nil {
			certificates = append(certificates, pem.EncodeToMemory(block)...)
		}
	}
	if certificates == nil {
		return "", fmt.Errorf("%s holds no PEM certificate; give --root-ca the certificate of the authority that signed the broker's", path)
	}
	return string(certificates), nil
}

// plan sizes the columns and chooses the suite's parameters.
func (s Spec) plan() (*dataset.Plan, error) {
	planner, err := suites.Choose(s.Name, s.Suite, s.Insecure)
	if err != nil {
		return nil, err
	}
	if len(s.Samples)+len(s.Functions)+len(s.Keep)+len(s.Data.Columns) == 0 {
		return nil, errors.New("name a sample table, or list the columns as in --columns age.max=120; see `ehrshare init --help`")
	}
	if s.Precision != "" && len(s.Functions) == 0 {
		return nil, errors.New("a precision belongs to a function, and there is none; give one here, or give the precision to `ehrshare function add`")
	}
	sizing := dataset.Sizing{Columns: s.Keep, All: s.KeepAll, Options: s.Data, Strict: s.Strict}
	for i, f := range s.Functions {
		if err := schema.CheckName("function", f.Name); err != nil {
			return nil, err
		}
		if slices.ContainsFunc(s.Functions[:i], func(other NamedDefinition) bool { return other.Name == f.Name }) {
			return nil, fmt.Errorf("two functions are named %q; rename one", f.Name)
		}
		f.Definition.Precision = cmp.Or(f.Definition.Precision, s.Precision)
		formula, err := f.Definition.Load(f.Name)
		if err != nil {
			return nil, err
		}
		sizing.Formulas = append(sizing.Formulas, formula)
	}
	for _, path := range s.Samples {
		table, err := dataset.Open(path, s.Data)
		if err != nil {
			return nil, err
		}
		defer table.Close()
		sizing.Samples = append(sizing.Samples, table)
	}
	plan, err := dataset.Size(sizing, planner)
	return plan, suites.Advise(s.Suite, err)
}

func (s Spec) notes(limits scheme.Limits) (notes []string) {
	if key := limits.UpdateKeyBytes; key > deploy.LargeKey {
		notes = append(notes, fmt.Sprintf("each revocation makes an update key of %s, and the ca, the cloud and each worker need about three times that in memory; "+
			"fewer columns, decimals or weights' digits make it smaller", words.Bytes(key)))
	}
	if s.Suite == suites.LWE {
		notes = append(notes, "the suite lwe does not protect data; use it with made-up records only")
	}
	if len(s.Samples) > 0 && len(s.Functions) > 0 && len(s.Keep) == 0 && !s.KeepAll {
		notes = append(notes, "only the columns named so far are kept; for later functions on others, start again with --keep or --keep-all")
	}
	if len(s.Functions) > 0 && limits.MaxWeight.Cmp(big.NewInt(roomyWeight)) < 0 {
		notes = append(notes, "the parameters fit these functions tightly, so later ones may be rounded; for more room, give init none and use `ehrshare function add`")
	}
	return notes
}
