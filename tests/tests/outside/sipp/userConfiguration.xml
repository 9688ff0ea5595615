<?xml version="1.0" encoding="UTF-8"?>
<userconfiguration>
  <MDN>32820200</MDN>
  <userPermission><groupcall>true</groupcall><gis>true</gis></userPermission>
  <GISConfig>
    <LocationReport>false</LocationReport>
    <reportingCycle>300</reportingCycle>
    <ip>127.0.0.1</ip>
    <port>{port}</port>
  </GISConfig>
  <grouplist>
    <entry index="0"><GDN>32820900</GDN><groupname>一中队</groupname></entry>
  </grouplist>
</userconfiguration>
