package wire

import (
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"

	"github.com/fxamacker/cbor/v2"
)

// The limits of a message.
const (
	// MaxRequest is the most bytes in a request's body.
	MaxRequest = 16 << 10
	// MaxAnswer is the most bytes in an answer's body.
	MaxAnswer = 4 << 20

	maxDepth   = 16
	maxMembers = 64
	maxText    = 1024
)

// Decode reads the body of a request. Its errors are fit to send to the peer.
func Decode(data []byte) (Message, error) {
	return decoder{request: true}.message(data, MaxRequest)
}

// DecodeAnswer reads the body of an answer. Unlike Decode, it lets pass empty
// values, and values of an enumeration that a later standard may have added.
func DecodeAnswer(data []byte) (Message, error) {
	return decoder{}.message(data, MaxAnswer)
}

// unmarshal returns the map that a body holds.
func unmarshal(data []byte, limit int) (map[any]any, error) {
	if len(data) == 0 {
		return nil, errors.New("the body is empty")
	}
	if len(data) > limit {
		return nil, fmt.Errorf("the body has %d bytes, and the limit is %d", len(data), limit)
	}
	mode, err := cbor.DecOptions{DupMapKey: cbor.DupMapKeyEnforcedAPF, MaxNestedLevels: maxDepth, MaxMapPairs: maxMembers}.DecMode()
	if err != nil {
		return nil, err
	}
	var item any
	if err := mode.Unmarshal(data, &item); err != nil {
		return nil, fmt.Errorf("malformed CBOR: %.200q", strings.TrimPrefix(err.Error(), "cbor: "))
	}
	if tag, ok := item.(cbor.Tag); ok && tag.Number == ContentFormat { // RFC 9132, section 10.5
		item = tag.Content
	}
	members, ok := item.(map[any]any)
	if !ok {
		return nil, errors.New("the body must be a CBOR map")
	}
	return members, nil
}

type decoder struct{ request bool }

func (d decoder) message(data []byte, limit int) (Message, error) {
	members, err := unmarshal(data, limit)
	if err != nil {
		return Message{}, err
	}
	var m Message
	v := reflect.ValueOf(&m).Elem()
	if err := d.container(v, members); err != nil {
		return Message{}, err
	}
	if set := slices.DeleteFunc(fieldsOf(v), func(f field) bool { return f.value.IsZero() }); len(set) > 1 {
		return Message{}, errors.New("the body holds more than one kind of message")
	}
	return m, nil
}

func (d decoder) container(v reflect.Value, members map[any]any) error {
	fields := fieldsOf(v)
	keys, err := sortedKeys(members)
	if err != nil {
		return err
	}
	for _, key := range keys {
		p, known := parameterOf(key)
		i := slices.IndexFunc(fields, func(f field) bool { return f.key == key })
		switch {
		case i >= 0:
			if err := d.value(fields[i].value, members[key], p); err != nil {
				return fmt.Errorf("%s: %w", p.name, err)
			}
		case !known && mustUnderstand(key):
			return fmt.Errorf("key %d is unknown", key)
		// A known key out of place is not ignored, since it may have been meant to narrow a request.
		case known && (mustUnderstand(key) || d.request && !strings.HasPrefix(p.name, blocksModule)):
			return fmt.Errorf("%s (key %d) does not belong here", p.name, key)
		}
	}
	for _, f := range fields {
		if f.required && members[f.key] == nil {
			p, _ := parameterOf(f.key)
			return fmt.Errorf("%s (key %d) is missing", p.name, f.key)
		}
	}
	if checked, ok := v.Interface().(interface{ check() error }); ok {
		return checked.check()
	}
	return nil
}

func sortedKeys(members map[any]any) ([]uint64, error) {
	keys := make([]uint64, 0, len(members))
	for key := range members {
		number, ok := key.(uint64)
		if !ok {
			return nil, errors.New("a key must be an unsigned integer from the DOTS key table")
		}
		keys = append(keys, number)
	}
	slices.Sort(keys)
	return keys, nil
}

func (d decoder) value(v reflect.Value, item any, p parameter) error {
	if item == nil && !d.request {
		return nil
	}
	if v.Kind() == reflect.Pointer {
		v.Set(reflect.New(v.Type().Elem()))
		v = v.Elem()
	}
	switch leaf := v.Addr().Interface().(type) {
	case *Decimal:
		var err error
		*leaf, err = decimalOf(item)
		return err
	case *string, *netip.Prefix, *netip.Addr:
		return d.text(leaf, item)
	case *bool:
		var ok bool
		if *leaf, ok = item.(bool); !ok {
			return errors.New("must be true or false")
		}
		return nil
	case *int64:
		var ok bool
		if *leaf, ok = signed(item); !ok {
			return errors.New("must be an integer")
		}
		return nil
	}
	switch v.Kind() {
	case reflect.Struct:
		members, ok := item.(map[any]any)
		if !ok {
			return errors.New("must be a map")
		}
		return d.container(v, members)
	case reflect.Slice:
		return d.list(v, item, p)
	}
	n, ok := item.(uint64)
	if !ok || v.OverflowUint(n) {
		return fmt.Errorf("must be an unsigned integer of %d bits", v.Type().Bits())
	}
	if count := uint64(len(p.values.names())); d.request && count > 0 && (n < 1 || n > count) {
		return fmt.Errorf("%d is not from 1 to %d", n, count)
	}
	v.SetUint(n)
	return nil
}

func (d decoder) text(leaf, item any) error {
	text, ok := item.(string)
	switch {
	case !ok:
		return errors.New("must be text")
	case len(text) > maxText:
		return fmt.Errorf("has %d bytes, and the limit is %d", len(text), maxText)
	case text == "" && d.request: // RFC 9132, section 4.4.1.1
		return errors.New("may not be empty")
	}
	switch leaf := leaf.(type) {
	case *string:
		*leaf = text
	case *netip.Prefix:
		prefix, err := netip.ParsePrefix(text)
		if err != nil {
			return fmt.Errorf("%.60q is not a prefix such as 192.0.2.0/24", text)
		}
		*leaf = prefix.Masked()
	case *netip.Addr:
		address, err := netip.ParseAddr(text)
		if err != nil || address.Zone() != "" {
			return fmt.Errorf("%.60q is not an IP address", text)
		}
		*leaf = address
	}
	return nil
}

func (d decoder) list(v reflect.Value, item any, p parameter) error {
	items, ok := item.([]any)
	switch {
	case !ok:
		return errors.New("must be an array")
	case len(items) == 0 && d.request:
		return errors.New("may not be empty")
	case len(items) == 0:
		return nil
	}
	seen := map[string]bool{}
	for i, item := range items {
		if item == nil {
			return errors.New("may not hold null")
		}
		// Grown as entries pass, so that a long list of rubbish costs nothing.
		v.Set(reflect.Append(v, reflect.Zero(v.Type().Elem())))
		if err := d.value(v.Index(i), item, p); err != nil {
			return err
		}
		if _, entry := item.(map[any]any); !entry || !d.request {
			continue
		}
		id := listKey(v.Index(i))
		if id != "" && seen[id] {
			return fmt.Errorf("two entries have%.100s", id)
		}
		seen[id] = true
	}
	return nil
}

// listKey describes the leaves that tell an entry from the others of its list.
func listKey(entry reflect.Value) string {
	var id strings.Builder
	for _, f := range fieldsOf(entry) {
		if f.id {
			p, _ := parameterOf(f.key)
			fmt.Fprintf(&id, " %s %q", p.name, fmt.Sprint(f.value.Interface()))
		}
	}
	return id.String()
}
