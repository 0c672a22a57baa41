package client

import (
	"slices"
	"strconv"
	"strings"

	"github.com/ehrshare/ehrshare/internal/ops"
	"github.com/ehrshare/ehrshare/schema"
)

// The labels that a result can have.
const (
	labelHolder = "holder"
	labelUpload = "upload"
	labelBatch  = "batch"
	labelSlot   = "slot"
	labelChange = "change"
)

// labels lists the labels that the options ask for, in order and once each.
func (o ComputeOptions) labels() (labels []string, err error) {
	known := []string{labelHolder, labelUpload, labelBatch, labelSlot}
	asked := o.With
	for _, name := range asked {
		if !slices.Contains(known, name) {
			return nil, schema.ErrInvalid.Withf("results cannot be labelled with %q; choose among %s", name, strings.Join(known, ", "))
		}
	}
	if o.Since != "" {
		asked = slices.Concat(asked, []string{labelBatch, labelSlot, labelChange})
	}
	for _, name := range asked {
		if !slices.Contains(labels, name) {
			labels = append(labels, name)
		}
	}
	return labels, nil
}

// labelled returns a Result that has only a row's labels.
func labelled(row ops.Row, labels []string) (r Result) {
	for _, name := range labels {
		switch name {
		case labelHolder:
			r.Holder = row.Holder
		case labelUpload:
			r.Upload = row.Upload
		case labelBatch:
			r.Batch = row.Batch
		case labelSlot:
			r.Slot = row.Slot
		case labelChange:
			r.Change = changeOf(row)
		}
	}
	return r
}

// labelCells returns a row's labels as the cells of a table.
func labelCells(row ops.Row, labels []string, escape func(string) string) (cells []string) {
	for _, name := range labels {
		switch name {
		case labelHolder:
			cells = append(cells, escape(row.Holder))
		case labelUpload:
			cells = append(cells, strconv.Itoa(row.Upload))
		case labelBatch:
			cells = append(cells, strconv.Itoa(row.Batch))
		case labelSlot:
			cells = append(cells, strconv.Itoa(row.Slot))
		case labelChange:
			cells = append(cells, changeOf(row))
		}
	}
	return cells
}

func changeOf(row ops.Row) string {
	if row.Removed {
		return "removed"
	}
	return "added"
}
