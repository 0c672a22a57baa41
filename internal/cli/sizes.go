package cli

import (
	"regexp"
	"strconv"
	"strings"
)

// sizeForm captures a number and its unit.
var sizeForm = regexp.MustCompile(`^([0-9]+(?:\.[0-9]+)?) ?([a-z]*)$`)

var sizeUnits = map[string]float64{
	"": 1, "b": 1,
	"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
	"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
}

// parseSize reads a number of bytes above zero, such as 500MB or 1.5GiB.
func parseSize(flag, text string) (int64, error) {
	const most = 1 << 60
	if parts := sizeForm.FindStringSubmatch(strings.ToLower(text)); parts != nil {
		number, _ := strconv.ParseFloat(parts[1], 64) // too large a number is infinite
		size := number * sizeUnits[parts[2]]
		if 1 <= size && size <= most {
			return int64(size), nil
		}
	}
	return 0, invalid("%s takes a size above zero, as in 500MB, 20GB or 1.5TiB, and not %q", flag, text)
}

// parseQuotas reads the values of --quota: a SIZE for every holder, and NAME=SIZE for one.
func parseQuotas(values []string) (all int64, byHolder map[string]int64, err error) {
	byHolder = map[string]int64{}
	for _, value := range values {
		equals := strings.LastIndexByte(value, '=')
		size, err := parseSize("--quota", value[equals+1:])
		if err != nil {
			return 0, nil, err
		}
		name := value[:max(equals, 0)]
		if equals == 0 {
			return 0, nil, invalid("--quota %s names no holder; write NAME=SIZE, or SIZE for every holder", value)
		}
		if byHolder[name] != 0 {
			return 0, nil, invalid("--quota %s repeats an earlier --quota; give each once", value)
		}
		byHolder[name] = size
	}
	all = byHolder[""]
	delete(byHolder, "")
	return all, byHolder, nil
}
