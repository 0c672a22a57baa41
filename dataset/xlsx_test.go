package dataset_test

import (
	"archive/zip"
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/xuri/excelize/v2"

	"github.com/ehrshare/ehrshare/dataset"
)

// workbook makes the least .xlsx that holds the given rows.
func workbook(t testing.TB, rows string, extra ...*zip.FileHeader) []byte {
	t.Helper()
	var b bytes.Buffer
	w := zip.NewWriter(&b)
	for name, content := range map[string]string{
		"xl/workbook.xml":            `<workbook><sheets><sheet name="s" r:id="r1"/></sheets></workbook>`,
		"xl/_rels/workbook.xml.rels": `<Relationships><Relationship Id="r1" Type="x/worksheet" Target="/xl/s.xml"/></Relationships>`,
		"xl/s.xml":                   "<worksheet><sheetData>" + rows + "</sheetData></worksheet>",
	} {
		part, err := w.Create(name)
		ok(t, err)
		_, err = io.WriteString(part, content)
		ok(t, err)
	}
	for _, header := range extra {
		_, err := w.CreateRaw(header)
		ok(t, err)
	}
	ok(t, w.Close())
	return b.Bytes()
}

func TestWorkbookFromAnotherWriter(t *testing.T) {
	f := excelize.NewFile()
	defer f.Close()
	ok(t, f.SetCellValue("Sheet1", "A1", "Read me first"))
	addSheet := func(name string) string {
		_, err := f.NewSheet(name)
		ok(t, errors.Join(err,
			f.SetCellValue(name, "B1", "A title"),
			f.SetSheetRow(name, "B3", &[]any{"id", "a", "b", "seen"}),
			f.SetSheetRow(name, "B4", &[]any{1e15, 1.234, true, time.Date(2024, 1, 5, 0, 0, 0, 0, time.UTC)}),
			f.SetSheetRow(name, "B6", &[]any{"x", " 2,5 ", -3})))
		b, err := f.WriteToBuffer()
		ok(t, err)
		return b.String()
	}
	const want = "1000000000000000:1.234,1 x:2.5,-3"
	one := addSheet("2023")
	if got, _, err := read(one, options(t, "id=id"), columns("a", "b")); err != nil || got != want {
		t.Errorf("got %q, %v", got, err)
	}
	_, _, err := read(one, dataset.Options{}, columns("seen"))
	wantError(t, err, `row 1 (line 4), column "seen": the cell is a date`)

	two := addSheet("2024")
	_, _, err = read(two, dataset.Options{}, columns("a", "b"))
	wantError(t, err, `"2023", "2024"`, "set sheet")
	_, _, err = read(two, options(t, "sheet=2025"), columns("a", "b"))
	wantError(t, err, "no such sheet")
	if got, _, err := read(two, options(t, "id=id", "sheet=2024"), columns("a", "b")); err != nil || got != want {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestWorkbookCells(t *testing.T) {
	const header = `<row><c t="inlineStr"><is><r><t>a</t></r><r><t>b</t></r><rPh><t>x</t></rPh></is></c></row>`
	cell := func(xml string) string { return string(workbook(t, header+"<row>"+xml+"</row>")) }
	for xml, want := range map[string]string{
		"<c><v>2.7069999999999999</v></c>": "1:2.707",
		"<c><f>1+1</f><v>2</v></c>":        "1:2",
		"<c><v>2.5E-2</v></c>":             "1:0.025",
	} {
		if got, _, err := read(cell(xml), dataset.Options{}, columns("ab")); err != nil || got != want {
			t.Errorf("%s: got %q, %v", xml, got, err)
		}
	}
	for content, refusal := range map[string]string{
		cell("<c><f>1+1</f></c>"):                                                              "never calculated",
		cell(`<c t="e"><v>#DIV/0!</v></c>`):                                                    `"#DIV/0!" is not a number`,
		cell(`<c t="s"><v>7</v></c>`):                                                          "damaged",
		cell(`<c r="ZZZZZZZZZZZZZZZ2"><v>7</v></c>`):                                           "damaged",
		cell("<c><v>" + strings.Repeat("1", 5<<20) + "</v></c>"):                               "larger than the limit",
		cell("<c><v>1</v></c>")[:300]:                                                          "cut off",
		string(workbook(t, header+"<row><c><v>1</v></c><x><y><z")):                             "damaged",
		string(workbook(t, header, &zip.FileHeader{Name: "big", UncompressedSize64: 1 << 40})): "unpacked workbook is larger than the limit",
	} {
		_, _, err := read(content, options(t, "missing=zero"), columns("ab"))
		wantError(t, err, refusal)
	}
}
