<!-- ------ What XML forbids, and the stock parser takes: made with gen --all ------ -->
# Text outside the root element.
<manifest version="1.0" type="framework">
    R&D build
    <!-- <hal> <!-- a comment opened twice -->
    <hal format="aidl">
        <name>lab.quirks</name>
        <fqname>ILab/first</fqname>
        <interface><name>ILab</name><instance>second</instance></interface>
    </hal>
</manifest>
<manifest version="1.0" type="framework">
    <hal format="aidl"><name>lab.quirks</name><fqname>ILab/never_read</fqname></hal>
</manifest>
