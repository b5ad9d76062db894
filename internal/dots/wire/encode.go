package wire

import (
	"encoding"
	"reflect"
	"strconv"
	"strings"

	"github.com/fxamacker/cbor/v2"
)

// Encode returns a message's CBOR. Equal messages give equal bytes.
func Encode(m Message) []byte {
	return marshal(itemOf(reflect.ValueOf(m)))
}

// marshal takes only maps, lists, tags and scalars, none of which can fail.
func marshal(item any) []byte {
	mode, err := cbor.CoreDetEncOptions().EncMode()
	if err != nil {
		panic(err)
	}
	data, err := mode.Marshal(item)
	if err != nil {
		panic(err)
	}
	return data
}

func itemOf(v reflect.Value) any {
	v = reflect.Indirect(v)
	switch leaf := v.Interface().(type) {
	case Decimal:
		return leaf.tagged()
	case encoding.TextMarshaler:
		text, _ := leaf.MarshalText() // addresses and prefixes never fail
		return string(text)
	case string:
		return strings.ToValidUTF8(leaf, "\uFFFD")
	}
	switch v.Kind() {
	case reflect.Struct:
		members := map[uint64]any{}
		for _, f := range fieldsOf(v) {
			if f.required || !f.value.IsZero() && (f.value.Kind() != reflect.Slice || f.value.Len() > 0) {
				members[f.key] = itemOf(f.value)
			}
		}
		return members
	case reflect.Slice:
		items := make([]any, v.Len())
		for i := range items {
			items[i] = itemOf(v.Index(i))
		}
		return items
	}
	return v.Interface()
}

type field struct {
	key          uint64
	required, id bool
	value        reflect.Value
}

// fieldsOf lists a struct's fields, with those of the structs that it embeds.
func fieldsOf(v reflect.Value) []field {
	fields := make([]field, 0, v.NumField())
	for i := range v.NumField() {
		declared := v.Type().Field(i)
		if declared.Anonymous {
			fields = append(fields, fieldsOf(v.Field(i))...)
			continue
		}
		number, mark, _ := strings.Cut(declared.Tag.Get("key"), ",")
		key, _ := strconv.ParseUint(number, 10, 16) // a test reads every tag
		fields = append(fields, field{key: key, required: mark != "", id: mark == "id", value: v.Field(i)})
	}
	return fields
}
