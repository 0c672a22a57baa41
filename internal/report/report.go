package report

import (
	"html/template"
	"io"
)

var page = template.Must(template.New("").Parse(`<!doctype html><meta charset="utf-8"><title>{{.Name}}</title><h1>{{.Name}}</h1>
<ul>{{range .Verdicts}}<li>{{if .Held}}Held{{else}}Failed{{end}}: {{.Claim}} ({{.Detail}}){{end}}</ul>`))

// Write writes the page.
func Write(w io.Writer, run Run) error { return page.Execute(w, run) }
