package discover

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"image"
	"image/draw"
	"image/jpeg"
	"image/png"
	"math"
	"math/rand/v2"
	"os/exec"
	"strings"
	"testing"

	"github.com/mudroom/mudroom/internal/testenv"
)

func labelText(url, mac string) string {
	return "[)>\x1e06\x1d12NB000Acme\x1fB002A1\x1fM180" + url + "\x1fM06C" + mac + "\x1f\x1e\x04"
}

func qrencode(tb testing.TB, text string, flags ...string) []byte {
	tb.Helper()
	command := exec.CommandContext(tb.Context(), testenv.Program(tb, "qrencode"), append([]string{"-8", "-o", "-"}, flags...)...)
	command.Stdin = strings.NewReader(text)
	return must(command.Output())
}

func codePicture(tb testing.TB, text string, pixelsPerModule int) *image.Gray {
	tb.Helper()
	return toGray(must(png.Decode(bytes.NewReader(qrencode(tb, text, "-s", fmt.Sprint(pixelsPerModule))))))
}

// photograph shows a picture in the middle of a frame, turned and slanted, in
// uneven light and with noise.
func photograph(picture *image.Gray, width, height int, degrees, slant float64) []byte {
	sin, cos := math.Sincos(degrees * math.Pi / 180)
	half := float64(picture.Rect.Dx()) / 2
	photo := resampled(picture, width, height, func(x, y float64) (float64, float64) {
		x, y = x-float64(width)/2, y-float64(height)/2
		depth := max(1+slant*(x+y/2)/half, 0.01)
		return (x*cos+y*sin)/depth + half, (y*cos-x*sin)/depth + float64(picture.Rect.Dy())/2
	})
	random := rand.New(rand.NewPCG(1, 2))
	for i, level := range photo.Pix {
		light := 0.45 + 0.3*float64(i%width)/float64(width)
		photo.Pix[i] = uint8(30 + float64(level)*light + 16*random.Float64())
	}
	var file bytes.Buffer
	must(0, jpeg.Encode(&file, photo, &jpeg.Options{Quality: 70}))
	return file.Bytes()
}

func pngOf(picture image.Image) []byte {
	var file bytes.Buffer
	must(0, png.Encode(&file, picture))
	return file.Bytes()
}

func TestCodesFromQrencode(t *testing.T) {
	for _, flags := range []string{
		"-s 3", "-s 1", "-s 1 -m 0", "-s 2 -m 0", "-s 40", "-l H", "-v 25", "-t PNG32", "--background=00000000",
		"--foreground=FFFFFF --background=000000", "--foreground=FFFFFF --background=00000000", "--foreground=003080 --background=FFE060",
	} {
		t.Run(flags, func(t *testing.T) {
			expect(t, qrencode(t, labelText(lampURL, lampMAC), strings.Fields(flags)...), []string{lampMAC + " " + lampURL + " [] qr"})
		})
	}
	expect(t, qrencode(t, lampURL), []string{"- " + lampURL + " [] qr"})
	expect(t, qrencode(t, "WIFI:S:lab;;"), nil, `label 1: "WIFI:S:lab;;" holds no MUD URL`)
}

func TestPhotographs(t *testing.T) {
	want := []string{lampMAC + " " + lampURL + " [] qr"}
	code := codePicture(t, labelText(lampURL, lampMAC), 6)
	for degrees := 0.0; degrees < 360; degrees += 22.5 * float64(testenv.Stride()) {
		for _, slant := range []float64{0, 0.15} {
			t.Run(fmt.Sprintf("turned %v slanted %v", degrees, slant), func(t *testing.T) {
				expect(t, photograph(code, 560, 560, degrees, slant), want)
			})
		}
	}
	t.Run("small in the frame", func(t *testing.T) {
		expect(t, photograph(codePicture(t, labelText(lampURL, lampMAC), 3), 3000, 2000, 12, 0), want)
	})
	t.Run("light on dark", func(t *testing.T) {
		inverted := codePicture(t, labelText(lampURL, lampMAC), 6)
		invert(inverted)
		expect(t, photograph(inverted, 560, 560, 30, 0.1), want)
	})
	t.Run("mirrored", func(t *testing.T) {
		size := code.Rect.Dx()
		expect(t, pngOf(resampled(code, size, size, func(x, y float64) (float64, float64) { return y, x })), want)
	})
}

func TestSheetOfLabels(t *testing.T) {
	const pitch = 200
	columns := 6
	if testing.Short() {
		columns = 3
	}
	sheet := image.NewGray(image.Rect(0, 0, columns*pitch, columns*pitch))
	invert(sheet)
	var want []string
	for i := range columns * columns {
		mac := fmt.Sprintf("02:00:5e:10:01:%02x", i)
		draw.Draw(sheet, sheet.Rect.Add(image.Pt(i%columns*pitch, i/columns*pitch)), codePicture(t, labelText(lampURL, mac), 4), image.Point{}, draw.Src)
		want = append(want, mac+" "+lampURL+" [] qr")
	}
	expect(t, pngOf(sheet), want)
	expect(t, photograph(sheet, columns*250, columns*250, 10, 0.04), want)

	draw.Draw(sheet, image.Rect(55, 55, 170, 125), image.White, image.Point{}, draw.Src)
	expect(t, pngOf(sheet), want[1:], fmt.Sprintf("a QR code that could not be read, beside the %d that could", len(want)-1))
}

func TestBadPictures(t *testing.T) {
	blank := pngOf(image.NewGray(image.Rect(0, 0, 64, 64)))
	expect(t, blank, nil, "no QR code could be read")
	expect(t, pngOf(image.NewGray(image.Rect(0, 0, 1, 1))), nil, "no QR code could be read")
	expectError(t, blank[:len(blank)-20], "cut short or damaged")
	expectError(t, []byte(jpegMagic), "cut short or damaged")
	expectError(t, append(bytes.Clone(blank), make([]byte, maxImageMiB<<20)...), "limit of 64 MiB")

	huge := bytes.Clone(blank)
	binary.BigEndian.PutUint32(huge[16:], 10_000)
	binary.BigEndian.PutUint32(huge[20:], 10_000)
	binary.BigEndian.PutUint32(huge[29:], crc32.ChecksumIEEE(huge[12:29]))
	expectError(t, huge, "10000 by 10000 pixels, over the limit of 52 megapixels")
}

// BenchmarkPictures includes the worst cases for the search: nothing but finder
// patterns, and bars of their proportions.
func BenchmarkPictures(b *testing.B) {
	finders := image.NewGray(image.Rect(0, 0, 4000, 3000))
	for i := range finders.Pix {
		x, y := i%4000/4%10-3, i/4000/4%10-3
		if ring := max(x, -x, y, -y); ring == 2 || ring > 3 {
			finders.Pix[i] = 255
		}
	}
	bars := resampled(finders, 2600, maxImageSide, func(x, _ float64) (float64, float64) { return x, 14.5 })
	for name, file := range map[string][]byte{
		"bars":               pngOf(bars),
		"12 megapixel photo": photograph(codePicture(b, labelText(lampURL, lampMAC), 8), 4000, 3000, 20, 0.1),
		"finder patterns":    pngOf(finders),
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				must(new(Survey).Read(bytes.NewReader(file), func(string) {}))
			}
		})
	}
}

// FuzzScan flips modules of a real code, which random PNG files would never reach.
func FuzzScan(f *testing.F) {
	text := labelText(lampURL, lampMAC)
	code := codePicture(f, text, 1)
	f.Add([]byte{20, 20, 10, 30})
	f.Fuzz(func(t *testing.T, flips []byte) {
		picture := toGray(code)
		for i := 0; i+1 < len(flips); i += 2 {
			picture.Pix[picture.PixOffset(int(flips[i])%code.Rect.Dx(), int(flips[i+1])%code.Rect.Dy())] ^= 0xff
		}
		if texts, _ := scan(picture); len(texts) > 1 || len(texts) == 1 && texts[0] != text {
			t.Errorf("misread as %q", texts)
		}
	})
}
