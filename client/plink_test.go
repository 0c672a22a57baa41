package client_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
)

const (
	thousandGenomes = "genotypes/1000G_eur_chr22"
	genomes         = 378
	catalogFile     = "genotypes/PGS001229_hmPOS_GRCh38.txt.gz"
)

// atMost is all of n at the limits. A revocation on that many columns takes gigabytes, so other runs take few.
func atMost(n int, atLimits bool) int {
	if atLimits {
		return n
	}
	return 24
}

// lab is a folder in which plink2 runs.
type lab struct {
	t   *testing.T
	dir string
}

func newLab(t *testing.T) lab {
	if _, err := exec.LookPath("plink2"); err != nil && os.Getenv("EHRSHARE_REQUIRE_TOOLS") == "1" {
		t.Fatal("no plink2 is on PATH; install it")
	} else if err != nil {
		t.Skip("no plink2 is on PATH")
	}
	return lab{t, t.TempDir()}
}

func (l lab) path(name string) string { return filepath.Join(l.dir, name) }

func (l lab) plink(args ...string) {
	l.t.Helper()
	cmd := exec.CommandContext(l.t.Context(), "plink2", append(args, "--threads", "1", "--memory", "640")...)
	cmd.Dir = l.dir
	out, err := cmd.CombinedOutput()
	require.NoError(l.t, err, "%s", out)
}

func readFields(path string) (rows [][]string) {
	text := must(os.ReadFile(path))
	if strings.HasSuffix(path, ".gz") {
		text = must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(text)))))
	}
	for line := range strings.Lines(string(text)) {
		rows = append(rows, strings.Split(strings.TrimSuffix(line, "\n"), "\t"))
	}
	return rows
}

func (l lab) write(name string, rows [][]string) {
	var text strings.Builder
	for _, row := range rows {
		text.WriteString(strings.Join(row, "\t") + "\n")
	}
	require.NoError(l.t, os.WriteFile(l.path(name), []byte(text.String()), 0o600))
}

// rewrite copies a VCF, and changes the fields of each variant.
func (l lab) rewrite(from, to string, change func(fields []string)) {
	rows := readFields(l.path(from))
	for _, row := range rows {
		if row[0][0] != '#' {
			change(row)
		}
	}
	l.write(to, rows)
}

// compare has the fileset "full" scored as it is and with missing calls, each from a
// .bed, a VCF, and a VCF with REF and ALT swapped. plink2 gets the weights of plink.txt.
func (l lab) compare(score dataset.Definition) {
	t, random := l.t, rand.New(rand.NewPCG(1, 2))
	l.plink("--bfile", "full", "--export", "vcf", "id-paste=iid", "--out", "full")
	l.rewrite("full.vcf", "gaps.vcf", func(fields []string) {
		for i := 9; i < len(fields); i++ {
			if random.IntN(20) == 0 {
				fields[i] = "./."
			}
		}
	})
	l.plink("--vcf", "gaps.vcf", "--make-bed", "--out", "gaps")
	var tables []client.Table
	var want [][]string
	for _, set := range []string{"full", "gaps"} {
		swap := strings.NewReplacer("0", "1", "1", "0")
		l.rewrite(set+".vcf", set+"-swapped.vcf", func(fields []string) {
			fields[3], fields[4] = fields[4], fields[3]
			for i := 9; i < len(fields); i++ {
				fields[i] = swap.Replace(fields[i])
			}
		})
		l.plink("--bfile", set, "--score", "plink.txt", "cols=scoresums", "--out", set)
		for _, form := range []string{".bed", ".vcf", "-swapped.vcf"} {
			tables = append(tables, client.Table{File: l.path(set + form), Data: dataset.Options{Missing: "mean"}, Again: form})
			want = append(want, readFields(l.path(set + ".sscore"))[1:]...)
		}
	}
	results, f := afterARevocation(t, client.Spec{
		Samples: []string{tables[0].File}, Data: tables[0].Data, Functions: []client.NamedDefinition{{Name: "score", Definition: score}},
	}, tables...)

	require.Len(t, f.Weights, len(readFields(l.path("plink.txt"))))
	require.Len(t, want, 6*genomes)
	require.Len(t, results, len(want))
	require.NotEqual(t, want[:genomes], want[3*genomes:4*genomes])
	require.Less(t, float(t, f.ErrorBound), 1e-5)
	worst := make([]float64, len(tables))
	for i, result := range results {
		require.Equal(t, want[i][0], result.ID)
		require.Equal(t, results[i/(3*genomes)*3*genomes+i%genomes], result, "the three forms differ")
		// plink2 prints six significant digits.
		theirs := float(t, want[i][1])
		off := math.Abs(theirs - float(t, result.Value))
		require.LessOrEqual(t, off, 5e-6*math.Abs(theirs)+float(t, f.ErrorBound), "%s in %s", result.ID, tables[i/genomes].File)
		worst[i/genomes] = max(worst[i/genomes], off)
	}
	t.Logf("%d variants; the largest differences are %.2g, and the stated bound %s", len(f.Weights), worst, f.ErrorBound)
}

func TestAPolygenicScoreEqualsPlinks(t *testing.T) {
	testrun.Unraced(t, testrun.MostlyArithmetic)
	l := newLab(t)
	statistics := readFields(public(t, "genotypes/ukb_height_chr22.fastGWA.gz"))
	chosen, ids, weights := statistics[:1:1], [][]string{}, [][]string{}
	for i := range atMost(1000, testrun.AtLimits(t)) {
		row := statistics[1+15*i]
		chosen, ids, weights = append(chosen, row), append(ids, row[1:2]), append(weights, []string{row[1], row[3], row[7]})
	}
	l.write("height.fastGWA", chosen)
	l.write("ids.txt", ids)
	l.write("plink.txt", weights)
	l.plink("--bfile", public(t, thousandGenomes), "--extract", "ids.txt", "--make-bed", "--out", "full")
	l.compare(dataset.Definition{File: l.path("height.fastGWA")})
}

// The Catalog's file has positions on GRCh38 and no IDs, and the genotypes are on GRCh37.
func TestAScoreForAnotherBuildIsRefused(t *testing.T) {
	score := client.NamedDefinition{Name: "height", Definition: dataset.Definition{File: public(t, catalogFile), MinOverlap: "0"}}
	_, err := own(t, client.Config{Dir: t.TempDir()}).Create(client.Spec{Samples: []string{public(t, thousandGenomes+".bed")}, Functions: []client.NamedDefinition{score}})
	require.ErrorContains(t, err, "0 of 51209 variants match; unmatched: 51182 not found by ID or position, 26 with no ID or position, 1 with other alleles")
	require.ErrorContains(t, err, "build of the genome")
}

// So the real calls get a synthetic .bim here, with the positions and alleles of the Catalog's variants on chromosome 22.
func TestACatalogScoreEqualsPlinks(t *testing.T) {
	testrun.Unraced(t, testrun.MostlyArithmetic)
	l := newLab(t)
	variants := slices.DeleteFunc(readFields(public(t, catalogFile)), func(row []string) bool { return row[0] != "22" })
	require.Len(t, variants, 849)
	slices.SortFunc(variants, func(a, b []string) int { return strings.Compare(a[1], b[1]) })
	var bim, weights [][]string
	for i, v := range variants[:atMost(849, testrun.AtLimits(t))] {
		id := fmt.Sprint("synthetic", i)
		bim, weights = append(bim, []string{"22", id, "0", v[1], v[2+i%2], v[3-i%2]}), append(weights, []string{id, v[2], v[4]})
	}
	l.write("full.bim", bim)
	l.write("plink.txt", weights)
	const magic, block = 3, (genomes + 3) / 4
	require.NoError(t, os.WriteFile(l.path("full.bed"), must(os.ReadFile(public(t, thousandGenomes+".bed")))[:magic+block*len(bim)], 0o600))
	require.NoError(t, os.WriteFile(l.path("full.fam"), must(os.ReadFile(public(t, thousandGenomes+".fam"))), 0o600))
	l.compare(dataset.Definition{File: public(t, catalogFile), MinOverlap: "0"})
}
