"""Run by real ROOT: every number type and packing in every container, and ROOT's reading of them.

It writes ``numbers_*.root`` into the current folder. ``numbers.json.gz`` gets, for each tree and
branch, the numbers of each entry as ROOT reads them back. Run in tests/cases, it renews the
copies with which the tests check the same without ROOT.
"""

import gzip
import json
from pathlib import Path

import ROOT

ENTRIES, LATE, FLUSHED = 12, 5, 7
# A tag, the C++ type, the letter in a leaf list, and the range of a packed float.
PLAIN = [
    ("bool", "bool", "O", ""), ("i8", "char", "B", ""), ("u8", "unsigned char", "b", ""),
    ("i16", "short", "S", ""), ("u16", "unsigned short", "s", ""),
    ("i32", "int", "I", ""), ("u32", "unsigned int", "i", ""),
    ("long", "long", "G", ""), ("ulong", "unsigned long", "g", ""),
    ("i64", "Long64_t", "L", ""), ("u64", "ULong64_t", "l", ""),
    ("f32", "float", "F", ""), ("f64", "double", "D", ""),
]  # fmt: skip
RANGES = {
    "bare": "", "range": "[-4,6]", "steps": "[-4.5,6,11]", "angle": "[-pi,2*pi,20]",
    "cut": "[0,0,9]", "long": "[0,0,16]",
}  # fmt: skip
PACKED = [
    (f"{short}_{tag}", kind, letter, limits)
    for short, kind, letter in (("f16", "Float16_t", "f"), ("d32", "Double32_t", "d"))
    for tag, limits in RANGES.items()
]
TYPES = PLAIN + PACKED
SHAPES = {"one": "", "row": "[2]", "grid": "[2][3]"}
# ROOT ships no dictionary for the others.
SEQUENCES = [("std::list", "int"), ("std::deque", "float"), ("std::set", "int")]


class Record:
    """A C++ struct, with code that fills its members at random and code that prints them."""

    def __init__(self, name, base=""):
        self.name, self.base = name, base
        self.members, self.fills, self.prints = [], [], {}

    def add(self, name, declaration, fill, show):
        self.members.append(declaration)
        self.fills.append(fill)
        self.prints[name] = show

    def array(self, name, kind, shape, comment="", size=None):
        size = size or f"sizeof({name}) / sizeof({kind})"
        loop = f"for (int i = 0; i < int({size}); ++i)"
        item = f"(({kind} *)&{name})[i]"
        declaration = f"{kind} {name}{shape}; //{comment}"
        self.add(name, declaration, f"{loop} {item} = {draw(kind)};", f"{loop} put({item});")

    def sequence(self, name, container, kind, comment="", item=None):
        items = f"{{{draw(kind)}, {draw(kind)}}}" if item else draw(kind)
        insert = f"{name}.insert({items})" if "set" in container else f"{name}.push_back({items})"
        fill = f"{name}.clear(); for (int i = length(); i > 0; --i) {insert};"
        show = f"for (auto x : {name}) " + ("for (auto y : x) put(y);" if item else "put(x);")
        self.add(name, f"{container}<{item or kind}> {name}; //{comment}", fill, show)

    def source(self):
        cases = (f'if (!strcmp(name, "{n}")) {{ {code} }}' for n, code in self.prints.items())
        return "\n".join([
            f"struct {self.name}{self.base} {{", *self.members,
            "void fill() {", *self.fills, "}", "void show(const char *name) {", *cases, "}",
            f"ClassDef({self.name}, 1)" if self.base or self.name == "Item" else "", "};",
        ])  # fmt: skip


def draw(kind):
    if kind == "bool":
        return "(rng.Rndm() < 0.5)"
    real = kind in ("float", "double", "Float16_t", "Double32_t")
    return f"({kind})" + ("rng.Gaus(0, 3)" if real else "bits()")


def with_arrays(name, types, base=""):
    record = Record(name, base)
    for tag, kind, _, limits in types:
        for form, shape in SHAPES.items():
            record.array(f"{form}_{tag}", kind, shape, limits)
    return record


item, clone = with_arrays("Item", TYPES), with_arrays("Clone", TYPES, " : TObject")
event, leaves = with_arrays("Event", TYPES), with_arrays("Leaves", TYPES)
event.add("n", "int n = 0;", "n = length();", "put(n);")
leaves.add("n", "int n = 0;", "n = length();", "put(n);")
for tag, kind, _, limits in TYPES:
    name = f"pointer_{tag}"
    loop = "for (int i = 0; i < n; ++i)"
    fill = (
        f"delete[] {name}; {name} = n ? new {kind}[n] : nullptr; {loop} {name}[i] = {draw(kind)};"
    )
    event.add(name, f"{kind} *{name} = nullptr; //[n]{limits}", fill, f"{loop} put({name}[i]);")
    event.sequence(f"vector_{tag}", "std::vector", kind, limits)
    leaves.array(f"list_{tag}", kind, "[4]", size="n")
    leaves.array(f"rows_{tag}", kind, "[4][2]", size="2 * n")
for tag, kind, _, _ in PLAIN:
    loop = f"for (auto &x : std_{tag})"
    declaration = f"std::array<{kind}, 2> std_{tag};"
    event.add(f"std_{tag}", declaration, f"{loop} x = {draw(kind)};", f"{loop} put(x);")
for letter, kind in zip("CSILFD", ["char", "short", "int", "long", "float", "double"], strict=True):
    name = f"tarray_{letter}"
    loop = f"for (int i = 0; i < {name}.GetSize(); ++i)"
    fill = f"{name}.Set(length()); {loop} {name}[i] = {draw(kind)};"
    event.add(name, f"TArray{letter} {name};", fill, f"{loop} put({name}[i]);")

lists = Record("Lists")
for tag, kind, _, _ in PLAIN:
    lists.sequence(f"vector_{tag}", "std::vector", kind)
for kind in ("bool", "char", "float"):
    lists.sequence(f"rvec_{kind}", "ROOT::RVec", kind)
for container, kind in SEQUENCES:
    lists.sequence(f"{container[5:]}_{kind}", container, kind)

# An RNTuple packs floats by a field's own settings.
SETTINGS = {
    "half": "SetHalfPrecision()", "cut": "SetTruncated(13)", "long": "SetTruncated(31)",
    "steps": "SetQuantized(11, {-20, 21})", "fine": "SetQuantized(32, {-20, 21})",
}  # fmt: skip
FIELD_TYPES = [(tag, kind) for tag, kind, _, _ in PLAIN] + [("d32", "Double32_t")]
FIELD_TYPES += [(f"{kind}_{tag}", kind) for kind in ("float", "double") for tag in SETTINGS]
fields = with_arrays("Fields", [(tag, kind, "", "") for tag, kind in FIELD_TYPES])
for tag, kind in FIELD_TYPES:
    fields.sequence(f"vector_{tag}", "std::vector", kind)
    fields.sequence(f"rows_{tag}", "std::vector", kind, item=f"std::array<{kind}, 2>")
    name = f"pairs_{tag}"
    fill = f"{name}.resize(length()); for (auto &x : {name}) x.second = {draw(kind)};"
    declaration = f"std::vector<std::pair<int, {kind}>> {name};"
    fields.add(name, declaration, fill, f"for (auto &x : {name}) put(x.second);")
for kind in ("bool", "char", "float"):
    fields.sequence(f"rvec_{kind}", "ROOT::RVec", kind)
fields.sequence("set_int", "std::set", "int")
fields.array("switching", "float", "")
for form, shape in SHAPES.items():
    fields.array(f"late_{form}", "int", shape)
fields.sequence("late_vector", "std::vector", "short")

ROOT.gSystem.Load("libROOTNTuple")
assert ROOT.gInterpreter.Declare(
    r"""
    #pragma cling optimize(0)
    #include <ROOT/RNTupleModel.hxx>
    #include <ROOT/RNTupleReader.hxx>
    #include <ROOT/RNTupleWriter.hxx>
    TRandom3 rng(1);
    std::string shown;
    ULong64_t bits() { return ULong64_t(rng.Integer(~0u)) << 32 | rng.Integer(~0u); }
    int length() { return rng.Integer(4); }
    void put(long double x) { shown += TString::Format("%.21Lg,", x).Data(); }
    std::string take() { return std::exchange(shown, ""); }
    """
    + "\n".join(record.source() for record in (item, clone, event, leaves, lists, fields))
    + r"""
    struct Holder { Item inner; std::vector<Item> items; };
    void *member(void *object, const char *owner, const char *name) {
      return (char *)object + TClass::GetClass(owner)->GetDataMember(name)->GetOffsetCint();
    }
    void fill_collections(Holder &holder, TClonesArray &clones) {
      holder.inner.fill();
      holder.items.resize(length());
      for (auto &item : holder.items) item.fill();
      clones.Clear();
      for (int i = 0, n = length(); i < n; ++i) ((Clone *)clones.ConstructedAt(i))->fill();
    }
    void show_items(Holder &holder, const char *name) { for (auto &i : holder.items) i.show(name); }
    void show_clones(TClonesArray &clones, const char *name) {
      for (auto clone : clones) ((Clone *)clone)->show(name);
    }
    """
)


def address(record, name):
    return ROOT.member(record, type(record).__name__, name)


def reading(tree, printers):
    """What `printers` show of each entry, once ROOT has read it."""
    values = {name: [] for name in printers}
    for entry in range(ENTRIES):
        tree.GetEntry(entry)
        for name, show in printers.items():
            show()
            values[name].append(json.loads(f"[{str(ROOT.take()).rstrip(',')}]"))
    tree.ResetBranchAddresses()
    return values


def printers(show, names, prefix=""):
    return {prefix + name: lambda name=name: show(name) for name in names}


def write_leaves(tree):
    record = ROOT.Leaves()
    tree.Branch("n", address(record, "n"), "n/I")
    for tag, _, letter, limits in TYPES:
        for form, shape in (SHAPES | {"list": "[n]", "rows": "[n][2]"}).items():
            name = f"{form}_{tag}"
            tree.Branch(name, address(record, name), f"{name}{shape}/{letter}{limits}")
    return record.fill


def read_leaves(tree):
    record = ROOT.Leaves()
    for name in leaves.prints:
        tree.GetBranch(name).SetAddress(address(record, name))
    return reading(tree, printers(record.show, leaves.prints))


def write_members(tree):
    record = ROOT.Event()
    tree.Branch("event.", record, 32000, 99)
    return record.fill


def read_members(tree):
    record = ROOT.Event()
    tree.SetBranchAddress("event.", record)
    return reading(tree, printers(record.show, event.prints, "event."))


def write_collections(tree):
    holder, clones = ROOT.Holder(), ROOT.TClonesArray("Clone")
    tree.Branch("holder", holder, 32000, 99)
    tree.Branch("clones", clones, 32000, 99)
    return lambda: ROOT.fill_collections(holder, clones)


def read_collections(tree):
    holder, clones = ROOT.Holder(), ROOT.TClonesArray("Clone")
    tree.SetBranchAddress("holder", holder)
    tree.SetBranchAddress("clones", clones)
    shown = printers(holder.inner.show, item.prints, "holder.inner.")
    shown |= printers(lambda name: ROOT.show_items(holder, name), item.prints, "holder.items.")
    shown |= printers(lambda name: ROOT.show_clones(clones, name), clone.prints, "clones.")
    return reading(tree, shown)


def write_lists(tree):
    record = ROOT.Lists()
    for name, declaration in zip(lists.prints, lists.members, strict=True):
        ROOT.branch_list(tree, name, declaration.rpartition(f" {name};")[0], address(record, name))
    return record.fill


def read_lists(tree):
    record = ROOT.Lists()
    for name in lists.prints:
        tree.GetBranch(name).SetObject(address(record, name))
    return reading(tree, printers(record.show, lists.prints))


# One branch with a leaf of every type, and lists that are counted inside it and outside.
ROW = ["flag/O", "inside/I"]
ROW += [
    f"{form}_{tag}{shape}/{letter}" for tag, _, letter, _ in PLAIN for form, shape in SHAPES.items()
]
ROWS = {
    "fixed": ":".join(ROW),
    "inner": "count/I:first/S:list[count]/D",
    "outer": "first/F:list[n][2]/S",
    "packed": "first/f[-4,6,11]:second/d[0,0,9]:count/I:list[count]/f",
    "worded": "first/I:text/C",
    "renamed": "other/I",
}


def write_rows(tree):
    buffers = {name: bytearray(1024) for name in ["n", *ROWS]}
    tree.Branch("n", buffers["n"], "n/I")
    for name, row in ROWS.items():
        tree.Branch(name, buffers[name], row)

    def fill():
        for branch in tree.GetListOfBranches():
            for leaf in branch.GetListOfLeaves():
                ROOT.fill_leaf(leaf)

    fill.keeps = buffers
    return fill


def read_rows(tree):
    shown = {
        f"{branch.GetName()}.{leaf.GetName()}": lambda leaf=leaf: ROOT.show_leaf(leaf)
        for branch in list(tree.GetListOfBranches())[1:]
        for leaf in branch.GetListOfLeaves()
        if leaf.GetName() != "text"
    }
    return reading(tree, shown)


assert ROOT.gInterpreter.Declare(r"""
void branch_list(TTree *tree, const char *name, const char *type, void *object) {
  tree->Branch(name, type, new void *(object), 32000, 99);
}
void fill_leaf(TLeaf *leaf) {
  auto bytes = (char *)leaf->GetValuePointer();
  TString name = leaf->GetName(), type = leaf->GetTypeName();
  if (name == "n" || name == "count") { *(int *)bytes = length(); return; }
  if (name == "text") { strcpy(bytes, std::string(100 * length(), 'x').c_str()); return; }
  for (int i = 0; i < (leaf->GetLeafCount() ? 3 : 1) * leaf->GetLenStatic(); ++i) {
    ULong64_t word = type == "Bool_t" ? rng.Integer(2) : bits();
    if (type.BeginsWith("Float")) ((float *)bytes)[i] = rng.Gaus(0, 3);
    else if (type.BeginsWith("Double")) ((double *)bytes)[i] = rng.Gaus(0, 3);
    else memcpy(bytes + i * leaf->GetLenType(), &word, leaf->GetLenType());
  }
}
void show_leaf(TLeaf *leaf) {
  for (int i = 0; i < leaf->GetLen(); ++i) put(leaf->GetValueLongDouble(i));
}

template <class T> void pack(ROOT::RFieldBase &field, const std::string &name) {
  auto real = dynamic_cast<ROOT::RField<T> *>(&field);
""" + "\n".join(
    f'if (real && TString(name).EndsWith("_{tag}")) real->{call};' for tag, call in SETTINGS.items()
) + r"""
}
std::unique_ptr<ROOT::RFieldBase> make_field(const std::string &name, const std::string &type) {
  auto top = ROOT::RFieldBase::Create(name, type).Unwrap();
  pack<float>(*top, name); pack<double>(*top, name);
  for (auto &field : *top) { pack<float>(field, name); pack<double>(field, name); }
  using Column = ROOT::ENTupleColumnType;
  if (name == "switching") top->SetColumnRepresentatives({{Column::kReal32}, {Column::kReal16}});
  return top;
}
using Names = std::vector<std::string>;
void write_fields(TFile &file, const Names &names, const Names &types, int entries, int late) {
  Fields record;
  auto model = ROOT::RNTupleModel::CreateBare();
  auto is_late = [&](size_t i) { return names[i].rfind("late_", 0) == 0; };
  for (size_t i = 0; i < names.size(); ++i)
    if (!is_late(i)) model->AddField(make_field(names[i], types[i]));
  model->AddProjectedField(make_field("length", "ROOT::RNTupleCardinality<std::uint32_t>"),
                           [](const std::string &) { return "vector_i32"; });
  ROOT::RNTupleWriteOptions options;
  options.SetCompression(file.GetCompressionSettings());
  options.SetInitialUnzippedPageSize(32);
  options.SetMaxUnzippedPageSize(64);
  auto writer = ROOT::RNTupleWriter::Append(std::move(model), "fields", file, options);
  for (int number = 0; number < entries; ++number) {
    if (number == late) {
      auto updater = writer->CreateModelUpdater();
      updater->BeginUpdate();
      for (size_t i = 0; i < names.size(); ++i)
        if (is_late(i)) updater->AddField(make_field(names[i], types[i]));
      updater->CommitUpdate();
    }
    auto entry = writer->GetModel().CreateBareEntry();
    for (size_t i = 0; i < names.size(); ++i)
      if (number >= late || !is_late(i))
        entry->BindRawPtr<void>(names[i], member(&record, "Fields", names[i].c_str()));
    record.fill();
    writer->Fill(*entry);
    if (number == 2 || number == 7) {
      writer->CommitCluster(number == 7);
      auto &field = const_cast<ROOT::RFieldBase &>(writer->GetModel().GetConstField("switching"));
      using Modifier = ROOT::Internal::RFieldRepresentationModifier;
      Modifier::SetPrimaryColumnRepresentation(field, number == 2);
    }
  }
}
struct FieldReader {
  Fields record;
  std::unique_ptr<ROOT::RNTupleReader> reader;
  std::unique_ptr<ROOT::REntry> entry;
  FieldReader(const char *path, const Names &names)
      : reader(ROOT::RNTupleReader::Open("fields", path)), entry(reader->CreateEntry()) {
    for (auto &name : names) entry->BindRawPtr<void>(name, member(&record, "Fields", name.c_str()));
  }
  void GetEntry(int number) { reader->LoadEntry(number, *entry); }
  void ResetBranchAddresses() {}
  void show_length() { put(*(std::uint32_t *)entry->GetPtr<void>("length").get()); }
};
""")  # fmt: skip

TREES = {
    "leaves": (write_leaves, read_leaves),
    "members": (write_members, read_members),
    "collections": (write_collections, read_collections),
    "lists": (write_lists, read_lists),
    "rows": (write_rows, read_rows),
}


def write_trees(path, compression, *, omit_offsets=False):
    ROOT.rng.SetSeed(1)
    with ROOT.TFile(path, "RECREATE", "", compression) as file:
        for name, (write, _) in TREES.items():
            tree = ROOT.TTree(name, "simulated")
            if omit_offsets:
                features = ROOT.TIOFeatures()
                features.Set("kGenerateOffsetMap")
                tree.SetIOFeatures(features)
            fill = write(tree)
            for entry in range(ENTRIES):
                fill()
                tree.Fill()
                if entry == FLUSHED:
                    tree.FlushBaskets()
            file.WriteTObject(tree)  # Unlike Write, this leaves the last baskets in the header.
            tree.ResetBranchAddresses()
            del tree


def write_ntuple(path, compression):
    ROOT.rng.SetSeed(1)
    declared = zip(fields.prints, fields.members, strict=True)
    types = [text.partition(";")[0].replace(f" {name}", "") for name, text in declared]
    with ROOT.TFile(path, "RECREATE", "", compression) as file:
        ROOT.write_fields(file, list(fields.prints), types, ENTRIES, LATE)


def read_ntuple(path):
    reader = ROOT.FieldReader(path, list(fields.prints))
    shown = printers(reader.record.show, fields.prints) | {"length": reader.show_length}
    values = reading(reader, shown)
    return {name + ".1" * name.startswith("pairs"): entries for name, entries in values.items()}


# Each pair has the same numbers. Without the entries' offsets, ROOT misreads some branches itself.
write_trees("numbers_trees.root", 109)
write_trees("numbers_no_offsets.root", 404, omit_offsets=True)
# Only a compressed RNTuple splits the bytes of its numbers.
write_ntuple("numbers_split.root", 505)
write_ntuple("numbers_plain.root", 0)
with ROOT.TFile("numbers_trees.root") as file:
    read_back = {name: read(file.Get(name)) for name, (_, read) in TREES.items()}
read_back["fields"] = read_ntuple("numbers_split.root")
Path("numbers.json.gz").write_bytes(gzip.compress(json.dumps(read_back).encode(), mtime=0))
