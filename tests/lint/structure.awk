# The rules of tests/lint/structure. Each fault is printed as FILE:LINE: cause.
#
# - A layer includes only itself and those before it. The BPF programs stand on include/ alone.
# - In agent/proto, agent/ctl and bpf, no folder is part of a cycle. A module that lies directly
#   there, NAME.c with NAME.h, is thus either under a folder or above it.
# - No struct, union or enum tag is defined twice.

BEGIN {
	count = split("include agent/base agent/wire agent/config agent/proto agent/linux " \
		"agent/datapath agent/ctl agent/decode agent/import agent/cli agent/daemon agent/main.c", layers)
	for (i = 1; i <= count; i++)
		rank[layers[i]] = i
	for (i = 1; i < ARGC; i++)
		exists[ARGV[i]]
}

function fault(place, cause) {
	print place ": " cause
	failed = 1
}

function layer_of(path, parts) {
	split(path, parts, "/")
	return parts[1] == "agent" ? "agent/" parts[2] : parts[1]
}

# A folder of a layer, with its slash, or a module that lies directly in the layer.
function part_of(path, layer, rest) {
	layer = layer_of(path)
	rest = substr(path, length(layer) + 2)
	if (!sub(/\/.*/, "/", rest))
		sub(/\.[a-z]+$/, "", rest)
	return layer "/" rest
}

# As the compiler would find it. Nothing, for a header of the system or a generated one.
function resolve(name, folder, roots, i, path) {
	folder = FILENAME
	sub(/\/[^\/]*$/, "", folder)
	split(folder " " substr(FILENAME, 1, index(FILENAME, "/") - 1) " include agent", roots)
	for (i = 1; i in roots; i++) {
		path = roots[i] "/" name
		while (sub(/[^\/.]+\/\.\.\//, "", path))
			continue
		if (path in exists)
			return path
	}
	return ""
}

function may_include(from, to) {
	if (from == "bpf" || to == "bpf")
		return from == to || to == "include"
	return !(from in rank) || !(to in rank) || rank[to] <= rank[from]
}

function check_include(target, from, to) {
	from = layer_of(FILENAME)
	to = layer_of(target)
	if (!may_include(from, to))
		fault(FILENAME ":" FNR, from " may not include " target)
	if (from != to || (from != "agent/proto" && from != "agent/ctl" && from != "bpf"))
		return
	from = part_of(FILENAME)
	to = part_of(target)
	if (from != to && !((from, to) in first_include)) {
		first_include[from, to] = FILENAME ":" FNR
		leads[from, to]
		parts_seen[from]
		parts_seen[to]
	}
}

FNR == 1 && layer_of(FILENAME) != "bpf" && !(layer_of(FILENAME) in rank) {
	fault(FILENAME ":1", layer_of(FILENAME) " has no place in the order of the layers")
}

/^[ \t]*#[ \t]*include[ \t]*"/ {
	split($0, quoted, "\"")
	if ((target = resolve(quoted[2])) != "")
		check_include(target)
}

match($0, /(struct|union|enum) +(__attribute__\(\([^{]*\)\) +)?[A-Za-z_][A-Za-z_0-9]* *\{/) {
	tag = substr($0, RSTART, RLENGTH)
	sub(/ *\{/, "", tag)
	sub(/.* /, "", tag)
	if (tag in defined)
		fault(FILENAME ":" FNR, "the tag " tag " is also defined at " defined[tag])
	else
		defined[tag] = FILENAME ":" FNR
}

END {
	for (via in parts_seen)
		for (from in parts_seen)
			for (to in parts_seen)
				if ((from, via) in leads && (via, to) in leads)
					leads[from, to]
	for (edge in first_include) {
		split(edge, ends, SUBSEP)
		if ((ends[1] ~ /\/$/ || ends[2] ~ /\/$/) && (ends[2], ends[1]) in leads)
			fault(first_include[edge], ends[1] " includes " ends[2] ", which leads back to it")
	}
	exit failed
}
