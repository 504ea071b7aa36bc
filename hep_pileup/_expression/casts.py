"""The types of C++ and ROOT to which an expression may cast, as NumPy calls them."""

_SPELLINGS = {
    "i1": "char, signed char, Char_t, int8_t",
    "u1": "unsigned char, UChar_t, uint8_t",
    "i2": "short, short int, Short_t, int16_t",
    "u2": "unsigned short, UShort_t, uint16_t",
    "i4": "int, Int_t, int32_t",
    "u4": "unsigned, unsigned int, UInt_t, uint32_t",
    "i8": "long, long int, long long, Long_t, Long64_t, int64_t",
    "u8": "unsigned long, unsigned long long, ULong_t, ULong64_t, uint64_t, size_t",
    "f4": "float, Float_t",
    "f8": "double, Double_t",
    "bool": "bool, Bool_t",
}
INTEGER_KINDS = [kind for kind in _SPELLINGS if kind[0] in "iu"]
# The function behind each type's name. No user can spell it, because of the brackets.
CASTS = {name: f"({kind})" for kind, names in _SPELLINGS.items() for name in names.split(", ")}
