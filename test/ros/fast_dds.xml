<?xml version="1.0" encoding="UTF-8"?>
<!-- Both periods are 3 s by default, and most tests would wait one out. -->
<profiles xmlns="http://www.eprosima.com">
  <!-- A process that misses another's first announcements finds it with the next. -->
  <participant profile_name="participant" is_default_profile="true">
    <rtps>
      <builtin>
        <discovery_config>
          <leaseAnnouncement><sec>0</sec><nanosec>200000000</nanosec></leaseAnnouncement>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
  <!-- `play` ends when its last messages are acknowledged, which a heartbeat asks for. -->
  <data_writer profile_name="writer" is_default_profile="true">
    <times>
      <heartbeat_period><sec>0</sec><nanosec>200000000</nanosec></heartbeat_period>
    </times>
  </data_writer>
</profiles>
