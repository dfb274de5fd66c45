# results.json as the SVG plot $plot: a bar to each median, with a line over its range.
include "samples";

def text($x; $y; $attributes): "<text x='\($x)' y='\($y)' \($attributes)>\(.)</text>";

# Takes a list of {name, subject, values}.
def chart($title; $unit):
	map(select(.values != [])) | select(. != []) |
	(340 / ([.[].values[], 1] | max)) as $scale | (56 + 24 * length) as $height |
	"<svg xmlns='http://www.w3.org/2000/svg' width='800' height='\($height)' font-family='sans-serif' font-size='13'>",
	"<rect width='800' height='\($height)' fill='white'/>",
	($title | text(12; 24; "font-weight='bold'")),
	(to_entries[] | (44 + 24 * .key) as $y | .value |
	 [.values | (min, median, max) | . * $scale | round] as [$low, $middle, $high] |
	 (.name | text(200; $y + 13; "text-anchor='end'")),
	 (.subject | text(270; $y + 13; "text-anchor='end' fill='#555'")),
	 "<rect x='280' y='\($y)' width='\([$middle, 1] | max)' height='17' fill='\(if .subject == "FRR" then "#e0913a" else "#4a90d9" end)'/>",
	 "<path d='M\(280 + $low) \($y + 8.5)H\(280 + $high)' stroke='black'/>",
	 (.values | spread($unit) | text(288 + $high; $y + 13; ""))),
	"</svg>";

def bar($name; $row; $case): {$name, subject: "pimlatch", values: samples($row; $case)};
def beside_frr($name; $row; $case):
	bar($name; $row; $case), {name: "", subject: "FRR", values: samples($row; $case; "FRR")};

if $plot == "takeover" then
	[bar("flow watch, 2 ms"; "flow-watch"; "100"),
	 (("3.3", "10", "100") as $ms | bar("BFD \($ms) ms × 3"; "takeover"; $ms)),
	 (("10", "100") as $ms | beside_frr("emulated, \($ms) ms × 3"; "vm-takeover"; $ms))] |
	chart("Gap at the receiver when the DR is cut off"; " ms")
elif $plot == "events" then
	[events as [$case, $name] | beside_frr("\($name): lost"; "vm-events"; $case),
	 beside_frr("duplicated"; "vm-events"; "\($case), duplicates")] |
	chart("Packets lost and duplicated, of 1,000 a second (emulated)"; "")
else
	[(1, 1000, 100000) as $flows | bar($flows | figure; "flows"; "\($flows)")] |
	chart("First to last lost packet against number of flows, with 30 ms detection"; " ms")
end
