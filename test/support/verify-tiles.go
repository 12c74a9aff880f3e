// verify-tiles PREFIX VKEY [PROOF-FILE…]
// Checks a tiled log with Go's own note and tlog packages, and prints its size. It also checks each tlog-proof, and
// that the log extends the checkpoint in it.
package main

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"io"
	"net/http"
	"os"
	"strconv"
	"strings"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"
)

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func demand(holds bool, what string) {
	if !holds {
		check(fmt.Errorf("%s", what))
	}
}

func fetch(path string) []byte {
	answer := must(http.Get(os.Args[1] + "/" + path))
	defer answer.Body.Close()
	demand(answer.StatusCode == 200, path+": "+answer.Status)
	return must(io.ReadAll(answer.Body))
}

type tiles struct{}

// C2SP leaves the height out of a path, and has its own name for the entries.
func pathOf(tile tlog.Tile) string {
	return strings.NewReplacer("tile/8/data/", "tile/entries/", "tile/8/", "tile/").Replace(tile.Path())
}

func (tiles) Height() int                     { return 8 }
func (tiles) SaveTiles([]tlog.Tile, [][]byte) {}
func (tiles) ReadTiles(wanted []tlog.Tile) (read [][]byte, _ error) {
	for _, tile := range wanted {
		read = append(read, fetch(pathOf(tile)))
	}
	return
}

func open(checkpoint []byte) tlog.Tree {
	verifier := must(note.NewVerifier(os.Args[2]))
	lines := strings.Split(must(note.Open(checkpoint, note.VerifierList(verifier))).Text, "\n")
	demand(lines[0] == verifier.Name(), "the origin is not the key's name")
	return tlog.Tree{N: must(strconv.ParseInt(lines[1], 10, 64)), Hash: must(tlog.ParseHash(lines[2]))}
}

func main() {
	tree := open(fetch("checkpoint"))
	hashes := tlog.TileHashReader(tree, tiles{})
	// Older versions of tlog give the empty tree a hash of zeros, where RFC 6962 hashes the empty string.
	demand(tree.N == 0 || must(tlog.TreeHash(tree.N, hashes)) == tree.Hash, "the tiles make another root")
	for first := int64(0); first < tree.N; first += 256 {
		var places []int64
		for i := first; i < first+256 && i < tree.N; i++ {
			places = append(places, tlog.StoredHashIndex(0, i))
		}
		bundle := fetch(pathOf(tlog.Tile{H: 8, L: -1, N: first / 256, W: len(places)}))
		for _, hash := range must(hashes.ReadHashes(places)) {
			end := 2 + int(binary.BigEndian.Uint16(bundle))
			demand(tlog.RecordHash(bundle[2:end]) == hash, "an entry is not its leaf")
			bundle = bundle[end:]
		}
		demand(len(bundle) == 0, "bytes trail a bundle")
	}
	for _, file := range os.Args[3:] {
		head, checkpoint, _ := strings.Cut(string(must(os.ReadFile(file))), "\n\n")
		lines, older := strings.Split(head, "\n"), open([]byte(checkpoint))
		demand(lines[0] == "c2sp.org/tlog-proof@v1", "that is no tlog-proof")
		entry := must(base64.StdEncoding.DecodeString(strings.TrimPrefix(lines[1], "extra ")))
		index := must(strconv.ParseInt(strings.TrimPrefix(lines[2], "index "), 10, 64))
		var proof tlog.RecordProof
		for _, line := range lines[3:] {
			proof = append(proof, must(tlog.ParseHash(line)))
		}
		check(tlog.CheckRecord(proof, older.N, older.Hash, index, tlog.RecordHash(entry)))
		check(tlog.CheckTree(must(tlog.ProveTree(tree.N, older.N, hashes)), tree.N, tree.Hash, older.N, older.Hash))
	}
	fmt.Println(tree.N)
}
