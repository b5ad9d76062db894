package wire

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/fxamacker/cbor/v2"
)

// FromJSON turns a body in the JSON of the standards' examples into CBOR, by
// the key table alone: the result may be a message that Decode refuses. An
// enumeration may be a name or a number, and a 64-bit or decimal value a string
// or a number. A name made of digits is that key.
func FromJSON(text []byte) ([]byte, error) {
	if len(text) > MaxAnswer {
		return nil, fmt.Errorf("the JSON has %d bytes, and the limit is %d", len(text), MaxAnswer)
	}
	text = bytes.TrimPrefix(text, []byte("\uFEFF"))
	// A Decoder alone would overlook what follows the first value.
	if err := json.Unmarshal(text, new(json.RawMessage)); err != nil {
		return nil, fmt.Errorf("malformed JSON: %w", err)
	}
	reader := json.NewDecoder(bytes.NewReader(text))
	reader.UseNumber()
	var members map[string]any
	if err := reader.Decode(&members); err != nil || members == nil {
		return nil, errors.New("the JSON must be an object")
	}
	item, err := fromJSON(members, parameter{})
	if err != nil {
		return nil, err
	}
	return marshal(item), nil
}

func fromJSON(value any, p parameter) (any, error) {
	switch value := value.(type) {
	case map[string]any:
		members := map[uint64]any{}
		for name, member := range value {
			p, err := parameterNamed(name)
			if err != nil {
				return nil, err
			}
			if members[p.key], err = fromJSON(member, p); err != nil {
				return nil, fmt.Errorf("%s: %w", p.name, err)
			}
		}
		return members, nil
	case []any:
		for i := range value {
			var err error
			if value[i], err = fromJSON(value[i], p); err != nil {
				return nil, err
			}
		}
	case json.Number:
		return numberFrom(string(value), p)
	case string:
		if p.form != plain || p.values != "" {
			return numberFrom(value, p)
		}
	}
	return value, nil
}

func parameterNamed(name string) (parameter, error) {
	if i := slices.IndexFunc(parameters[:], func(p parameter) bool { return p.name == name }); i >= 0 {
		return parameters[i], nil
	}
	key, err := strconv.ParseUint(name, 10, 64)
	if err != nil {
		return parameter{}, fmt.Errorf("%.60q is not in the DOTS key table", name)
	}
	p, _ := parameterOf(key)
	return p, nil
}

func numberFrom(text string, p parameter) (any, error) {
	if p.form == decimal {
		d, err := parseDecimal(text)
		return d.tagged(), err
	}
	if i := slices.Index(p.values.names(), text); i >= 0 {
		return i + 1, nil
	}
	if n, err := strconv.ParseUint(text, 10, 64); err == nil {
		return n, nil
	}
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		return n, nil
	}
	if p.values != "" {
		return nil, fmt.Errorf("%.60q is none of: %s", text, p.values)
	}
	return nil, fmt.Errorf("%.60q is not a whole number", text)
}

// ToJSON turns a body into indented JSON (RFC 7951). A key that is not in the
// table is named by its number.
func ToJSON(data []byte) ([]byte, error) {
	members, err := unmarshal(data, MaxAnswer)
	if err != nil {
		return nil, err
	}
	value, err := toJSON(members, parameter{})
	if err != nil {
		return nil, err
	}
	return json.MarshalIndent(value, "", "  ")
}

func toJSON(item any, p parameter) (any, error) {
	switch item := item.(type) {
	case map[any]any:
		keys, err := sortedKeys(item)
		if err != nil {
			return nil, err
		}
		members := map[string]any{}
		for _, key := range keys {
			p, _ := parameterOf(key)
			if members[p.name], err = toJSON(item[key], p); err != nil {
				return nil, fmt.Errorf("%s: %w", p.name, err)
			}
		}
		return members, nil
	case []any:
		for i := range item {
			var err error
			if item[i], err = toJSON(item[i], p); err != nil {
				return nil, err
			}
		}
	case cbor.Tag:
		d, err := decimalOf(item)
		return d.String(), err
	case uint64:
		if p.form == wide || p.values != "" {
			return p.values.name(item), nil
		}
	}
	return item, nil
}
